import json
import struct
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from sdc_gpu import io

VALUES = np.random.default_rng(0).random((8, 8)).round(3) + 0.0005
CHOICES = {
    "frame,x_nm,y_nm,photons,sigma_x": "x_nm,y_nm",
    "x [nm],y [nm],z [nm],uncertainty [nm]": "x [nm],y [nm],z [nm]",
    "Position Z (µm),Position Y (µm),Position X (µm)": "Position X (µm),Position Y (µm),Position Z (µm)",
    "x_px,y_px,x_um,y_um,z_score": "x_px,y_px",
    "posX,posY,velX,velY": "posX,posY",
    "X/mm,Y/mm,load": "X/mm,Y/mm",
    "x_nm,y_nm,x,y": "x,y",
    "X,Y,Elevation": "X,Y,Elevation",
    "x,y,altitude_m,z": "x,y,z",
    "code,Northing,Easting,Height": "Easting,Northing,Height",
    "N (m),E (m),H (m),quality": "E (m),N (m),H (m)",
    "O,C,E,N,A": "O,C,E,N,A",
    "X [m],Y [m],Ortho Height [m]": "X [m],Y [m],Ortho Height [m]",
    "Northing,Easting,Elev": "Northing,Easting,Elev",
    "price,decimalLatitude,decimalLongitude,elevation": "decimalLatitude,decimalLongitude",
    "RAJ2000,DEJ2000,Vmag": "RAJ2000,DEJ2000",
    "north,east,south,west": "north,east,south,west",
    "acc_x,acc_y,gyro_x,gyro_y": "acc_x,acc_y,gyro_x,gyro_y",
    "ID,OD,heat_index": "ID,OD,heat_index",
}


def save(path, frame):
    if path.suffix == ".npy":
        np.save(path, frame.to_records(index=False))
    else:
        frame.to_csv(path, index=False) if path.suffix == ".csv" else frame.to_parquet(path)
    return path


def table(header):
    return pd.DataFrame(dict(zip(header.split(","), VALUES.T, strict=False)))


def geo_file(path, shapes, crs=32632, **described):
    column = {"encoding": "WKB", "crs": {"name": path.name, "id": {"authority": "EPSG", "code": crs}}, **described}
    geo = {"primary_column": "where", "columns": {"where": column}}
    content = pa.table({"height": VALUES[: len(shapes), 0], "where": shapes})
    pq.write_table(content.replace_schema_metadata({"geo": json.dumps(geo)}), path)
    return path


def point(*axes):
    return struct.pack(f"<BI{len(axes)}d", 1, 1 + 1000 * (len(axes) - 2), *axes)


@pytest.mark.filterwarnings("error", "ignore:Stored array in format")
@pytest.mark.parametrize("header", CHOICES)
def test_coordinates_are_known_by_their_names_in_any_format(tmp_path, header):
    chosen = CHOICES[header].split(",")
    for name in ("a.csv", "a.parquet", "a.npy"):
        cloud = io.read(save(tmp_path / name, table(header)))
        assert_array_equal(cloud.points, table(header)[chosen])
        assert bool(cloud.notes) != all(name.removesuffix(" [nm]") in "xyz" for name in chosen)


@pytest.mark.parametrize(
    ("header", "n_chosen", "doubt"),
    [
        ("x,y,azimuth,elevation", 2, "not taken as z"),
        ("x,y,height", 2, "--columns x,y,height"),
        ("lon,lat,alt", 3, "two angles"),
        ("x_px,y_px,z_nm", 3, "units"),
    ],
)
def test_a_doubtful_choice_gets_a_warning(tmp_path, header, n_chosen, doubt):
    with pytest.warns(UserWarning, match=doubt):
        assert_array_equal(io.read(save(tmp_path / "a.csv", table(header))).points, VALUES[:, :n_chosen])


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
@pytest.mark.parametrize(
    ("field", "values"),
    [
        ("TrackID", [3, 3, 1, 1, 2, 2, 7, 7]),
        ("sample no", [5, 9, 2, 40, 7, 1, 3, 8]),
        ("Punkt", [101, 102, 103, 107, 108, 109, 110, 200]),
        ("gaia", 2**62 + np.arange(8)[::-1]),
    ],
)
def test_an_identifier_is_left_out_unless_asked_for(tmp_path, name, field, values):
    path = save(tmp_path / name, pd.DataFrame({field: values}).join(table("mass,speed")))
    with pytest.warns(UserWarning, match=f"{field}.*not clustered"):
        cloud = io.read(path)
    assert cloud.columns == ("mass", "speed")
    assert "all numeric columns" in cloud.notes[0]
    assert_array_equal(io.read(path, columns=[field, "mass"]).points[:, 0], np.asarray(values, float))


@pytest.mark.parametrize(("name", "numbers"), [("a.xyz", [70, 12, 900, 4, 4, 31, 8, 5]), ("a.txt", range(1001, 1009))])
def test_a_point_number_with_no_name_is_left_out(tmp_path, name, numbers):
    np.savetxt(tmp_path / name, np.column_stack([numbers, VALUES[:, :3]]), "%d %.17g %.17g %.17g")
    with pytest.warns(UserWarning, match="column 1: taken as an index"):
        assert_array_equal(io.read(tmp_path / name).points, VALUES[:, :3])
    assert_array_equal(io.read(tmp_path / name, columns=["1", "column_2"]).points.T, [numbers, VALUES[:, 0]])


def test_distinct_integers_in_front_of_nameless_fractions_are_left_out(tmp_path):
    points = np.tile(VALUES[:, :3], (3, 1))
    np.savetxt(tmp_path / "a.csv", np.column_stack([np.arange(24) * 37 % 101, points]), "%d,%.17g,%.17g,%.17g")
    with pytest.warns(UserWarning, match="column 1: taken as an index"):
        assert_array_equal(io.read(tmp_path / "a.csv").points, points)


def test_the_x_of_a_grid_is_no_point_number(tmp_path):
    y, x = np.divmod(np.arange(2400), 1200)
    np.savetxt(tmp_path / "a.xyz", np.column_stack([x, y, x / 8, y / 8]), "%g")
    assert_array_equal(io.read(tmp_path / "a.xyz").points.T, [x, y, x / 8])


def test_latitude_and_longitude_are_found_in_that_order(tmp_path):
    for header in ("lng,Lat,size", "ra,dec", "x,y"):
        cloud = io.read(save(tmp_path / "a.csv", table(header)), columns=["latitude", "longitude"])
        assert_array_equal(cloud.points, VALUES[:, [1, 0]])


def test_tiles_in_different_units_are_refused(tmp_path):
    with pytest.raises(ValueError, match="one unit"):
        io.read([save(tmp_path / f"{unit}.csv", table(f"x_{unit},y_{unit}")) for unit in ("nm", "um")])


@pytest.mark.parametrize(
    ("shapes", "expected"),
    [
        ([point(1, 2), None, struct.pack(">BI2d", 0, 1, 3, 4)], [[1, 2], [np.nan] * 2, [3, 4]]),
        ([point(1, 2, 3), struct.pack("<BII3d", 1, 0xA0000001, 4326, 4, 5, 6)], [[1, 2, 3], [4, 5, 6]]),
        ([struct.pack("<BI3d", 1, 2001, 1, 2, 9), struct.pack("<BII", 1, 4, 1) + point(3, 4)], [[1, 2], [3, 4]]),
        ([{"x": 1.0, "y": 2.0}, {"x": 3.0, "y": 4.0}], [[1, 2], [3, 4]]),
        (["POINT Z (1 2 3)", "POINT EMPTY", "Point(4 5 6e0)"], [[1, 2, 3], [np.nan] * 3, [4, 5, 6]]),
    ],
)
def test_a_geometry_gives_the_points_and_goes_into_any_output(tmp_path, shapes, expected):
    with warnings.catch_warnings(action="ignore"):
        cloud = io.read(geo_file(tmp_path / "a.parquet", shapes))
        assert_array_equal(cloud.points, expected)
        for name in ("out.parquet", "out.ply"):
            io.write(tmp_path / name, cloud, np.arange(len(shapes)))
            assert_array_equal(io.read(tmp_path / name).points, expected)
    assert pq.read_table(tmp_path / "out.parquet").drop_columns("cluster") == pq.read_table(tmp_path / "a.parquet")


def test_a_geometry_in_a_text_table_is_found_by_its_name(tmp_path):
    (tmp_path / "a.csv").write_text('WKT,age,girth\n"POINT (1 2)",30,1.5\n"POINT (3 4)",40,2.5\n')
    assert io.read(tmp_path / "a.csv").points.tolist() == [[1, 2], [3, 4]]


def test_other_shapes_are_not_clustered_by_their_attributes(tmp_path):
    path = geo_file(tmp_path / "a.parquet", [point(1, 2), struct.pack("<BII4d", 1, 2, 2, 0, 0, 1, 1)])
    with pytest.raises(ValueError, match="other than points"):
        io.read(path)
    assert_array_equal(io.read(path, columns=["height"]).points, VALUES[:2, :1])


@pytest.mark.filterwarnings("ignore:.*coordinate systems")
def test_merged_geoparquet_has_one_crs_and_a_box_around_all(tmp_path):
    west = geo_file(tmp_path / "west.parquet", [point(1, 6)], bbox=[1, 6, 1, 6])

    def merged(**east):
        io.write(
            tmp_path / "out.parquet", io.read([west, geo_file(tmp_path / "e.parquet", [point(3, 4)], **east)]), [0, 1]
        )
        return json.loads(pq.read_schema(tmp_path / "out.parquet").metadata[b"geo"])["columns"]["where"]

    assert merged(bbox=[3, 4, 3, 4])["bbox"] == [1, 4, 3, 6]
    assert "bbox" not in merged()
    assert merged()["crs"]["id"]["code"] == 32632
    with pytest.raises(ValueError, match="differ in their coordinate system"):
        merged(crs=32633)
