import json

import laspy
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from sklearn.metrics import adjusted_rand_score

from benchmarks.ground_scenes import hills, table_top
from sdc_gpu import io, segment_objects
from sdc_gpu.cli._objects import to_unit_of_heights
from sdc_gpu.io._las_axes import upright_axes
from sdc_gpu.plot._colors import GROUND_COLOR

SURVEY = hills(20, side=60)


def write_survey(name, classes, rows=slice(None)):
    survey = laspy.create(point_format=6)
    survey.x, survey.y, survey.z = SURVEY.points[rows].T
    survey.classification = np.broadcast_to(classes, len(SURVEY.points))[rows]
    survey.write(name)


def test_one_command_gives_the_objects_the_ground_the_table_and_the_picture(run):
    points = table_top(20, 100).points
    pd.DataFrame(np.vstack([points, [[np.nan] * 3]]), columns=list("xyz")).assign(n=1).to_parquet("in.parquet")
    result = run("cluster in.parquet -o out.csv --objects --table table.csv --plot objects.png")
    labels, ground = segment_objects(points)
    assert f"{ground.mean():.1%} ground, {labels.max() + 1} objects" in result.out
    assert_array_equal(pd.read_csv("out.csv")[["cluster", "ground"]].T, [[*labels, -1], [*ground, 0]])
    assert_array_equal(pd.read_csv("table.csv")["size"], np.bincount(labels[labels >= 0]))
    with Image.open("objects.png") as picture:
        assert (np.asarray(picture.convert("RGB")) == GROUND_COLOR).all(axis=2).sum() > 3000


def test_the_flags_reach_the_search_for_the_ground(run):
    np.save("in.npy", SURVEY.points)
    facts = json.loads(run("cluster in.npy -o out.npy --objects --up 0,0,2 --ground-tolerance 7 --json").out)
    labels, ground = segment_objects(SURVEY.points, up="z", tolerance=7)
    assert_array_equal(np.load("out.npy"), labels)
    assert facts["n_ground"] == ground.sum() > SURVEY.ground.sum() + 50
    assert facts["n_noise"] == (labels[~ground] < 0).sum()


def test_the_ground_of_classified_tiles_can_be_taken(run):
    is_ground = SURVEY.points[:, 0] < 45
    for name, rows in (("a.las", slice(4000)), ("b.las", slice(4000, None))):
        write_survey(name, 1 + is_ground, rows)
    assert run("cluster a.las b.las -o out/ --objects --ground classified").status == 0
    tiles = [laspy.read(f"out/{name}.las") for name in "ab"]
    assert_array_equal(np.concatenate([tile.ground for tile in tiles]), is_ground)
    assert_array_equal(np.concatenate([tile.classification for tile in tiles]), 1 + is_ground)


def test_a_cloud_can_be_said_to_have_no_ground(run):
    write_survey("in.las", 6, ~SURVEY.ground)
    result = run("cluster in.las -o out.las --objects --ground none")
    assert ("0.0% ground" in result.out, result.err) == (True, "")
    assert np.mean(laspy.read("out.las").cluster >= 0) > 0.9


def test_the_z_of_a_las_file_is_up_unless_the_flag_says_otherwise(run):
    survey = laspy.create(point_format=6)
    survey.x, survey.y, survey.z = SURVEY.points[:, [1, 2, 0]].T
    survey.write("in.las")
    for flags, is_found in (("", False), ("--up y", True)):
        run(f"cluster in.las -o out.las --objects {flags}")
        assert (np.mean(laspy.read("out.las").ground == SURVEY.ground) > 0.99) == is_found


def wkt(text):
    return laspy.vlrs.known.WktCoordinateSystemVlr(text)


def geo_keys(keys):
    words = [1, 1, 0, len(keys), *(word for key, value in keys.items() for word in (key, 0, 1, value))]
    return laspy.VLR("LASF_Projection", 34735, record_data=np.array(words, "<u2").tobytes())


GLOBE = 'GEOGCS["g",DATUM["d",SPHEROID["s",6378137,298.3]],UNIT["degree",0.0174532925199433]]'
DEGREES, FOOT = [111_200 * np.cos(np.radians(44)), 111_200], 0.3048
# Each system, and the metres in a unit of x, y and z.
SYSTEMS = {
    "feet under metres": (
        wkt(f'COMPD_CS["c",PROJCS["p",{GLOBE},UNIT["foot",0.3048]],VERT_CS["v",UNIT["metre",1]]]'),
        [FOOT, FOOT, 1],
    ),
    "metres under feet, WKT 2": (
        wkt('COMPOUNDCRS["c",PROJCRS["p",LENGTHUNIT["metre",1]],VERTCRS["v",LENGTHUNIT["foot",0.3048]]]'),
        [1, 1, FOOT],
    ),
    "feet throughout": (wkt(f'PROJCS["p",{GLOBE},UNIT["foot",0.3048]]'), [FOOT] * 3),
    "degrees": (wkt(GLOBE), [*DEGREES, 1]),
    "keys for metres under feet": (geo_keys({1024: 1, 3076: 9001, 4099: 9002}), [1, 1, FOOT]),
    "keys for degrees under feet": (geo_keys({1024: 2, 4099: 9002}), [*DEGREES, FOOT]),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_units_of_a_las_file_come_from_its_coordinate_system(run, name):
    record, units = SYSTEMS[name]
    survey = laspy.create(point_format=3)
    survey.header.vlrs.append(record)
    survey.header.offsets, survey.header.scales = [10, 44, 0], 1e-4 / np.array(units)
    survey.x, survey.y, survey.z = (SURVEY.points / units + [10, 44, 0]).T
    survey.write("in.las")
    assert run("cluster in.las -o out.las --objects").err == ""
    written, (labels, ground) = laspy.read("out.las"), segment_objects(SURVEY.points)
    assert np.mean(written.ground == ground) > 0.999
    assert adjusted_rand_score(written.cluster[~ground], labels[~ground]) > 0.97
    converted = to_unit_of_heights(written.xyz, io.read("in.las"))
    assert np.allclose(np.ptp(converted, axis=0) * units[2], np.ptp(SURVEY.points, axis=0), rtol=1e-3)


def test_the_z_of_a_geocentric_file_is_not_up(tmp_path):
    survey = laspy.create(point_format=6)
    survey.header.vlrs.append(wkt('GEOCCS["e",UNIT["metre",1]]'))
    survey.x, survey.y, survey.z = SURVEY.points.T
    survey.write(tmp_path / "in.las")
    assert upright_axes(io.read(tmp_path / "in.las")) is None


def test_bare_ground_has_no_objects(run):
    write_survey("in.las", 2)
    assert "100.0% ground, 0 objects" in run("cluster in.las -o out.las --objects --ground classified").out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--up z", "--up applies only with --objects"),
        ("--objects --workers 2", "does not go with --workers"),
        ("--objects --method sdc", "does not go with --method sdc"),
        ("--objects --scale minmax", "does not go with --scale"),
        ("--objects --metric cosine", "does not go with --metric"),
        ("--objects --up 1,2", "up must be an axis"),
        ("--objects --ground none --ground-tolerance 1", "does not apply"),
        ("--objects --columns x,y", "needs three coordinates"),
        ("--objects --ground classified", "no point has the classification 2"),
    ],
)
def test_what_cannot_work_is_refused(run, tmp_path, flags, message):
    write_survey("in.las", 1)
    result = run(f"cluster in.las -o out.las {flags}")
    assert result.status != 0
    assert message in result.err
    assert not (tmp_path / "out.las").exists()
