import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sdc_gpu import io
from tests.io.samples import LABELS, POINTS, pcd, ply, ply_faces


def relabel(path, content, labels=LABELS):
    path.write_bytes(content)
    io.write(path, io.read(path), labels, overwrite=True)
    return path.read_bytes()


@pytest.mark.parametrize("encoding", ["ascii", "binary_little_endian", "binary_big_endian"])
def test_ply_keeps_its_encoding_comments_and_faces(tmp_path, encoding):
    written = relabel(tmp_path / "a.ply", ply(encoding))
    header = ply(encoding).partition(b"end_header")[0]
    assert written.startswith(header.replace(b"element face", b"property int cluster\nelement face"))
    assert written.endswith(ply_faces(encoding))


@pytest.mark.parametrize("encoding", ["ascii", "binary", "binary_compressed"])
def test_pcd_stays_organised_and_keeps_its_viewpoint(tmp_path, encoding):
    expected = f"WIDTH 15\nHEIGHT 4\nVIEWPOINT 1 2 3 0 1 0 0\nPOINTS 60\nDATA {encoding}\n"
    assert expected.encode() in relabel(tmp_path / "a.pcd", pcd(encoding))


@pytest.mark.parametrize(("name", "content"), [("a.ply", ply("ascii")), ("a.pcd", pcd("ascii"))], ids=["ply", "pcd"])
@pytest.mark.parametrize("ending", [b"\r\n", b"\r"])
def test_other_line_ends_and_a_bom_are_read(tmp_path, name, content, ending):
    (tmp_path / name).write_bytes(b"\xef\xbb\xbf" + content.replace(b"\n", ending))
    assert_array_equal(io.read(tmp_path / name).points, POINTS)


def test_ply_elements_before_the_vertices_and_lists_in_them(tmp_path):
    header = (
        b"ply\nformat binary_little_endian 1.0\nelement camera 1\nproperty list uchar uchar name\nelement vertex 2\n"
        b"property uchar x\nproperty list uchar uchar bins\nproperty uchar y\nend_header\n"
    )
    written = relabel(tmp_path / "a.ply", header + bytes([3, 9, 9, 9, 1, 2, 5, 6, 2, 3, 2, 7, 8, 4]), [0, 1])
    assert written.endswith(bytes([3, 9, 9, 9, 1, 2, 5, 6, 2, 0, 0, 0, 0, 3, 2, 7, 8, 4, 1, 0, 0, 0]))
    cloud = io.read(tmp_path / "a.ply")
    assert (cloud.points.tolist(), cloud["bins_1"].tolist()) == ([[1, 2], [3, 4]], [6, 8])


def test_pcd_padding_histograms_and_packed_colour_survive(tmp_path):
    header = b"FIELDS x y _ rgb _ h\nSIZE 4 4 1 4 1 2\nTYPE F F U F U I\nCOUNT 1 1 4 1 2 2\nWIDTH 1\nDATA binary\n"
    row = np.array([(1, 2, 7, 0xFF812345, 7, (-3, 4))], "<f4, <f4, 4u1, <u4, 2u1, 2<i2").tobytes()
    assert relabel(tmp_path / "a.pcd", header + row, [5]).endswith(row + bytes([5, 0, 0, 0]))
    cloud = io.read(tmp_path / "a.pcd")
    assert {name: cloud[name][0] for name in cloud.fields} == dict(x=1, y=2, rgb=0xFF812345, h_0=-3, h_1=4, cluster=5)


def test_map_coordinates_declared_as_float_keep_their_digits(tmp_path):
    (tmp_path / "a.pcd").write_text("FIELDS x y\nWIDTH 2\nDATA ascii\n0.1 5402650.01\n0.2 5402650.02\n")
    assert io.read(tmp_path / "a.pcd").points.tolist() == [[np.float32(0.1), 5402650.01], [np.float32(0.2), 5402650.02]]


@pytest.mark.parametrize("claimed", [b"30", b"61", b"99999999999999999999"])
def test_a_wrong_count_in_the_header_is_refused(tmp_path, claimed):
    contents = [
        ("a.ply", ply(kind).replace(b"vertex 60", b"vertex " + claimed)) for kind in ("ascii", "binary_big_endian")
    ]
    for kind in ("ascii", "binary", "binary_compressed"):
        content = pcd(kind).replace(b"WIDTH 15\nHEIGHT 4\n", b"").replace(b"POINTS 60", b"POINTS " + claimed)
        contents.append(("a.pcd", content))
    for name, content in contents:
        (tmp_path / name).write_bytes(content)
        with pytest.raises(ValueError, match=r"header|truncated"):
            io.read(tmp_path / name)


def test_a_pcd_field_with_count_0_has_no_bytes(tmp_path):
    header = b"FIELDS x _ y\nSIZE 1 1 1\nTYPE U U U\nCOUNT 1 0 1\nWIDTH 2\nDATA binary\n"
    relabel(tmp_path / "a.pcd", header + bytes([1, 2, 3, 4]), [0, 1])
    assert io.read(tmp_path / "a.pcd").points.tolist() == [[1, 2], [3, 4]]
