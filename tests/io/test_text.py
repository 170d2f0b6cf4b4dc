import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from sdc_gpu import io

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
POINTS = [[1.5, 2000.25, 3], [-4.5, 5, 6.125], [7, 8.5, 9]]
BODY = "1.5,2000.25,3\n-4.5,5,6.125\n7,8.5,9\n"
CLEAN = "x,y,z\n" + BODY
NAMED = "name,x,y,z\nCafé 1,1.5,2000.25,3\nb,-4.5,5,6.125\nc,7,8.5,9\n"
SPACED = BODY.replace(",", " ")


def with_column(cells, delimiter=","):
    return "".join(
        f"{cell}{delimiter}{line}\n"
        for cell, line in zip(cells, BODY.replace(",", delimiter).splitlines(), strict=True)
    )


SAME_POINTS = {
    "clean": CLEAN,
    "bom": NAMED.encode("utf-8-sig"),
    "utf-16": NAMED.encode("utf-16"),
    "utf-16 with no bom": NAMED.encode("utf-16-be"),
    "utf-32": NAMED.encode("utf-32"),
    "code page": NAMED.encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n  \n"),
    "empty rows at the end": CLEAN + ",,\n,,\n",
    "semicolons": NAMED.replace(",", ";"),
    "decimal commas": NAMED.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": SPACED.replace(".", ","),
    "decimal commas in quotes": 'x,y,z\n"1,5","2000,25",3\n"-4,5",5,"6,125"\n7,"8,5",9\n',
    "tabs": NAMED.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "aligned": "  X    Y\tZ\n" + SPACED.replace(" ", " \t  ").replace("\n", " \n  "),
    "tabs and spaces": SPACED.replace(" ", "\t", 1).replace("5 6", "5\t6").replace("7 ", "7\t"),
    "last delimiter": CLEAN.replace("\n", ",\n"),
    "last delimiter in the data only": "x,y,z\n" + BODY.replace("\n", ",\n"),
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Survey of 2024, north yard\n\n" + CLEAN,
    "padded title": "Survey,,\nRows,3,\n,,\n" + CLEAN,
    "title and no header": "Scan of the yard\n" + SPACED,
    "comments": "# made by a, b, c\n# 1,2,3\n" + CLEAN.replace("\n7", "\n# a, b, c\n# next\n7"),
    "long comment": "# line\n" * 500 + CLEAN,
    "comments among spaces": "# one two\n" + SPACED.replace("\n7", "\n# one two\n7"),
    "numpy header": "# z y x\n3 2000.25 1.5\n6.125 5 -4.5\n9 8.5 7\n",
    "cloudcompare header": "//X,Y,Z\n" + BODY,
    "cloudcompare count": "//X Y Z\n3\n" + SPACED,
    "count": "3\n" + SPACED,
    "units in names": "id,X (m),Y [m],Z\n" + with_column([5, 6, 9]),
    "units row": "x,y,z\nm,m,m\n" + BODY,
    "units row of dashes": "x,y,z\n-,-,-\n" + BODY,
    "units row and other names": "east,north,up\nm,m,m\n" + BODY,
    "no header": BODY,
    "no header and text": with_column("abc"),
    "colours": "colour,x,y,z\n" + with_column(["#ff0000", "#00ff00", "#0000ff"]),
    "pandas index": ",a,b,c\n" + with_column([0, 1, 2]),
    "pandas array": ",0,1,2\n" + with_column([0, 1, 2]),
    "pandas array without index": "0,1,2\n" + BODY,
    "r table": '"a" "b" "c"\n' + with_column(['"1"', '"2"', '"3"'], " "),
    "quoted text": "note,x,y,z\n" + with_column(['"a, ""b"""', '"two\nlines"', "5' 3\" tall"]),
    "fortran exponents": " 1.5D+00 2.00025D3 3d+0\n-4.5D+00 5.0D0 6125D-3\n 7 8.5 9\n",
    "identifier in a comment header": "# ID a b c\n" + with_column([5, 5, 2], " "),
    "other comment marks": SPACED.replace("\n7", "\n!a b c\n; a b c\n%1 2 3\n//a b c\n#a b c\n7"),
    "comments after rows": SPACED.replace("3\n", "3  # the very first one\n").replace("9\n", "9 ! 2 cm\n"),
    "signs and exponents": "x,y,z\n+1.5,2.00025E3,3.\n\u22124.5,5,6125e-3\n7,8.5,9\n",
}
NO_POINTS = {
    "disabled rows": NAMED.replace("\nb", "\n#old,1,2,3\nb").replace("\nc", "\n// older,1,2,3\nc"),
    "disabled first row": NAMED.replace("z\n", "z\n% old,1,2,3\n"),
    "repeated header": CLEAN.replace("\n7", "\nx,y,z\n7"),
    "titles": SPACED.replace("\n7", "\nStation 2\nScan 2 begins\n7") + "END\n",
    "padded title": CLEAN.replace("\n7", "\nNorth yard,,\n7"),
    "summaries": NAMED + ",,,\nMean,1,2,3\nstd,1,2,3\nmax,7,8,9\n",
    "subtotal": NAMED.replace("\nc", "\nSubtotal,1,2,3\nc") + "Total,4,5,6\n",
    "footer": NAMED + "(3 rows)\nExported by Survey 3.1\n",
    "summary of another width": SPACED + "Total: 4 2013.75 18.125\n",
    "frames": "1\nt 0 0 0\nC 1.5 2000.25 3\n2\n7\nN -4.5 5 6.125\nO 7 8.5 9\n",
}
REFUSED = {
    "x,y,z\n1,2,3\n4,5\n6,7,8\n": "line 3 has 2 cells where 3",
    "1,2\n4,5,6\n6,7,8\n": "line 1 has 2 cells",
    "x,y,z\n1,2\n4,5,6\n6,7,8\n": "line 2 has 2 cells",
    "x,y\n1,5,2,5\n3,5,4,5\n": "line 1 names 2 columns.*decimal commas",
    "a,b\n1,5,2,5\n3,5,4,5\n": "line 1 names 2 columns",
    'x,y\n"1,234.5",2\n3.5,4\n': "'1,234.5' in data row 1.*thousands",
    "x\ty\n1,234\t2\n3\t4\n": "'1,234'.*--decimal",
    "x;y\n1,5;1.234\n2,5;4\n": "'1.234'.*thousands",
    "a,b\nabout 1,2\n3,4\n5,6\n": "column 'a': 'about 1' in data row 1",
    "about 1,2,3\n3,4,5\n5,6,7\n": "'about 1' in data row 1",
    "x,y\n1,2\n(3),4\n": r"'\(3\)' in data row 2",
    "x,y\n1,2\nx,5\n3,4\n": "'x' in data row 2",
    "name,x,y\na,1,2\nb,3\nc,4,6\n": "line 3 has 2 cells",
    'x,y,name\n1,2,a\n3,4,"b\n5,6,c\n': "quote",
    "1 2 3,oak\n4 5 6,elm\n": "mixes spaces",
    "x,y,z\n": "no rows of numbers",
}


def read(folder, content, name="in.csv", **options):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return io.read(folder / name, **options)


@pytest.mark.parametrize("form", SAME_POINTS)
def test_a_file_as_people_save_it_gives_the_clean_points(tmp_path, form):
    cloud = read(tmp_path, SAME_POINTS[form])
    assert cloud.points.tolist() == POINTS
    for name in ("out.csv", "out.txt"):
        io.write(tmp_path / name, cloud, [0, 1, 2])
        assert io.read(tmp_path / name).points.tolist() == POINTS


@pytest.mark.parametrize("content", REFUSED)
def test_an_ambiguous_or_broken_table_is_refused_with_the_cause(tmp_path, content):
    with pytest.raises(ValueError, match=REFUSED[content]):
        read(tmp_path, content)


@pytest.mark.parametrize("form", NO_POINTS)
def test_rows_that_are_no_points_are_skipped_and_reported(tmp_path, form):
    with pytest.warns(UserWarning, match="skipped|frames"):
        assert read(tmp_path, NO_POINTS[form], "in.xyz").points.tolist() == POINTS


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "names",
    [
        ["#1", "#2", "#3"],
        ["a", '"#2"', "c"],
        ["red", "#00ff00", "c"],
        ["Al", "Bo", "Max"],
        ["average", "good", "average"],
    ],
)
def test_names_that_look_like_comments_or_summaries_are_points(tmp_path, names):
    assert read(tmp_path, "name,x,y,z\n" + with_column(names)).points.tolist() == POINTS


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "content",
    [
        "2\n" + SPACED.replace("\n7", "\n\n1\n7"),
        *(f"3\n{title}\n" + with_column("CNO", " ") for title in ("box 1 2 3", "1 2 3 4", "")),
    ],
)
def test_counts_and_the_title_of_a_molecule_are_no_points(tmp_path, content, ending):
    assert read(tmp_path, content.replace("\n", ending), "in.xyz").points.tolist() == POINTS


def test_random_dialects_give_the_exact_numbers(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(120):
        points = np.round(rng.normal(size=(rng.integers(2, 30), 3)) * 10.0 ** rng.integers(7), rng.integers(4, 9))
        delimiter, ending = rng.choice([",", ";", "\t", " ", "   ", ", ", "|"]), rng.choice(["\n", "\r\n", "\r"])
        decimal = "." if "," in delimiter else rng.choice([".", ","])
        rows = [["x", "y", "z"]] * rng.integers(2) + [
            [repr(v).replace(".", decimal) for v in row] for row in points.tolist()
        ]
        if rng.integers(2):
            position = rng.integers(4)
            rows = [[*row[:position], "pé", *row[position:]] for row in rows]
        text = rng.choice(["", "# note\n", "Exported points\n\n"]) + "".join(delimiter.join(row) + "\n" for row in rows)
        content = text.replace("\n", ending).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        assert_array_equal(read(tmp_path, content).points, points, err_msg=text)


@pytest.mark.parametrize("cell", ["", " ", "NaN", "NA", "n/a", "#N/A", "#DIV/0!", "null", "-nan(ind)"])
@pytest.mark.parametrize("header", ["x,y\n", ""])
def test_a_missing_value_in_the_first_row_keeps_the_row(tmp_path, header, cell):
    with pytest.warns(UserWarning, match="1 of 3 rows"):
        assert_array_equal(read(tmp_path, f"{header}{cell},2\n3,4\n5,6\n").points, [[np.nan, 2], [3, 4], [5, 6]])


def test_a_bad_cell_far_down_is_found(tmp_path):
    with pytest.raises(ValueError, match="'oops' in data row 200,001"):
        read(tmp_path, "a,b\n" + "1.25,2.5\n" * 200_000 + "3,oops\n")


def test_a_long_table_is_written_in_order(tmp_path):
    rows = np.arange(1_100_000)
    np.save(tmp_path / "in.npy", rows)
    io.write(tmp_path / "out.csv", io.read(tmp_path / "in.npy"), rows)
    assert_array_equal(io.read(tmp_path / "out.csv", columns=["x", "cluster"]).points.T, [rows, rows])


def test_a_column_that_starts_empty_is_still_a_feature(tmp_path):
    assert read(tmp_path, "a,b\n" + "1,\n" * 300 + "2,3\n").columns == ("a", "b")


def test_stray_quotes_that_swallow_rows_are_reported(tmp_path):
    with pytest.warns(UserWarning, match="data row 2 holds what looks like more rows"):
        read(tmp_path, 'x,y,name\n1,2,oak\n3,4,"\n5,6,"\n7,8,elm\n')


def test_skipped_lines_are_reported(tmp_path):
    with pytest.warns(UserWarning, match="skipped 1 line.*'North yard'"):
        read(tmp_path, "North yard\n" + CLEAN)


def test_xyz_takes_the_first_three_columns_and_other_tables_take_all(tmp_path):
    coloured = SPACED.replace("\n", " 255 0 0\n")
    assert read(tmp_path, coloured, "in.xyz").points.tolist() == POINTS
    assert read(tmp_path, coloured, "in.txt").points.shape == (3, 6)


def test_row_numbers_in_front_of_the_coordinates_are_an_index(tmp_path):
    with pytest.warns(UserWarning, match="taken as an index"):
        cloud = read(tmp_path, "".join(f"{row} 1.5 2.5 3.5\n" for row in range(1, 9)), "in.xyz")
    assert cloud.points.tolist() == [[1.5, 2.5, 3.5]] * 8


def test_a_count_line_reveals_truncation(tmp_path):
    with pytest.raises(ValueError, match="claims 4 points"):
        read(tmp_path, "4\n" + SPACED, "in.pts")
    with pytest.raises(ValueError, match="claims 7 points"):
        read(tmp_path, f"3\n{SPACED}4\n{SPACED}", "in.pts")


def test_options_settle_what_cannot_be_detected(tmp_path):
    assert read(tmp_path, "x\ty\n1,234\t2\n", decimal=",").points.tolist() == [[1.234, 2]]
    assert read(tmp_path, "1:2\n3:4\n", delimiter=":").points.tolist() == [[1, 2], [3, 4]]
    assert read(tmp_path, "title\n2019,2020\n3,4\n", header_line=2).columns == ("2019", "2020")
    assert read(tmp_path, "0,1\n2.5,3\n", header_line=0).points.tolist() == [[0, 1], [2.5, 3]]
    assert read(tmp_path, "x,y,n\n1,2,Ель\n".encode("cp1251"), encoding="cp1251")["n"].tolist() == ["Ель"]


def test_cells_are_written_back_as_they_were_typed(tmp_path):
    cloud = read(tmp_path, ',x,y,code,note\n0,1.50,2e0,007,"a,""b"""\n1,3,4,010,NA\n')
    io.write(tmp_path / "out.csv", cloud, [0, -1])
    assert (
        tmp_path / "out.csv"
    ).read_text() == ',x,y,code,note,cluster\n0,1.50,2e0,"007","a,""b""",0\n1,3,4,"010","NA",-1\n'


def test_codes_stay_text_in_parquet(tmp_path):
    cloud = read(tmp_path, "x,y,code,serial,count\n1,2,007,123456789012345678901,5\n3,4,10,2,6\n")
    io.write(tmp_path / "out.parquet", cloud, [0, 0])
    assert pd.read_parquet(tmp_path / "out.parquet").iloc[0].tolist() == [1, 2, "007", "123456789012345678901", 5, 0]


@pytest.mark.parametrize("first", [2**62 + 1, 2**63 + 1, 10**22 + 1])
def test_long_integers_keep_their_digits_even_if_clustered(tmp_path, first):
    cloud = read(tmp_path, f"id,a\n{first},1\n,2\n", columns=["id", "a"])
    io.write(tmp_path / "out.parquet", cloud, [0])
    assert str(pq.read_table(tmp_path / "out.parquet")["id"][0].as_py()) == str(first)
    with pytest.raises(ValueError, match=r"would (round|lose).*'id'"):
        io.write(tmp_path / "out.pcd", cloud, [0])


def test_formulas_are_kept_and_reported(tmp_path):
    with pytest.warns(UserWarning, match="'note' has cells that a spreadsheet would run"):
        io.write(tmp_path / "out.csv", read(tmp_path, "x,y,note\n1,2,=1+1\n"), [0])
    assert '"=1+1"' in (tmp_path / "out.csv").read_text()


def test_an_unknown_code_page_keeps_its_bytes_and_is_never_guessed(tmp_path):
    cloud = read(tmp_path, "x,y,名\n1,2,表示\n".encode("cp932"))
    io.write(tmp_path / "out.csv", cloud, [0])
    assert pd.read_csv(tmp_path / "out.csv", encoding="cp932")["名"].tolist() == ["表示"]
    with pytest.raises(ValueError, match="--encoding"):
        io.write(tmp_path / "out.parquet", cloud, [0])
