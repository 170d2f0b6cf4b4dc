"""Small files in every format, written without the package's own writers."""

import struct

import laspy
import lzf
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

N_ROWS = 60
_rng = np.random.default_rng(0)
RECORDS = np.zeros(N_ROWS, [("x", "<f4"), ("y", "<f4"), ("z", "<f4"), ("intensity", "<u2")])
for _name in "xyz":
    RECORDS[_name] = _rng.integers(-4000, 4000, N_ROWS) / 4
RECORDS["intensity"] = _rng.integers(0, 60000, N_ROWS)
POINTS = np.column_stack([RECORDS[name] for name in "xyz"]).astype(np.float64)
LABELS = _rng.integers(-1, 5, N_ROWS).astype(np.int32)
LINES = "".join(" ".join(map(str, row)) + "\n" for row in RECORDS.tolist())
WKT = 'LOCAL_CS["site grid"]'


def ply(encoding):
    header = (
        f"ply\nformat {encoding} 1.0\ncomment caf\xe9\nelement vertex {N_ROWS}\nproperty float x\nproperty float y\n"
        "property float z\nproperty ushort intensity\nelement face 2\nproperty list uchar int vertex_indices\n"
        "end_header\n"
    ).encode("latin-1")
    if encoding == "ascii":
        return header + LINES.encode() + ply_faces(encoding)
    order = ">" if "big" in encoding else "<"
    return header + RECORDS.astype(RECORDS.dtype.newbyteorder(order)).tobytes() + ply_faces(encoding)


def ply_faces(encoding):
    if encoding == "ascii":
        return b"3 0 1 2\n4 2 3 4 5\n"
    return struct.pack((">" if "big" in encoding else "<") + "B3iB4i", 3, 0, 1, 2, 4, 2, 3, 4, 5)


def pcd(encoding):
    header = (
        "# .PCD v0.7\nVERSION 0.7\nFIELDS x y z intensity\nSIZE 4 4 4 2\nTYPE F F F U\nCOUNT 1 1 1 1\n"
        f"WIDTH {N_ROWS // 4}\nHEIGHT 4\nVIEWPOINT 1 2 3 0 1 0 0\nPOINTS {N_ROWS}\nDATA {encoding}\n"
    ).encode()
    planes = b"".join(RECORDS[name].tobytes() for name in RECORDS.dtype.names)
    packed = lzf.compress(planes, 2 * len(planes))
    compressed = struct.pack("<II", len(packed), len(planes)) + packed
    return header + {"ascii": LINES.encode(), "binary": RECORDS.tobytes(), "binary_compressed": compressed}[encoding]


def las(offsets=(100, 200, 0), scale=0.01, wkt=WKT, version="1.4", point_format=6):
    header = laspy.LasHeader(version=version, point_format=point_format)
    header.scales, header.offsets = np.full(3, scale), np.array(offsets, float)
    header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(wkt))
    data = laspy.LasData(header)
    data.x, data.y, data.z = POINTS.T
    data.intensity = RECORDS["intensity"]
    data.classification = np.arange(N_ROWS) % 7
    if version == "1.4":
        data.evlrs = laspy.vlrs.vlrlist.VLRList([laspy.VLR("survey", 7, "notes", b"kept")])
    return data


def _bytes(content):
    return lambda path: path.write_bytes(content)


WRITERS = {
    "a.las": lambda path: las().write(path),
    "a.laz": lambda path: las().write(path),
    "old.laz": lambda path: las(version="1.2", point_format=3).write(path),
    "ascii.ply": _bytes(ply("ascii")),
    "little.ply": _bytes(ply("binary_little_endian")),
    "big.ply": _bytes(ply("binary_big_endian")),
    "ascii.pcd": _bytes(pcd("ascii")),
    "binary.pcd": _bytes(pcd("binary")),
    "compressed.pcd": _bytes(pcd("binary_compressed")),
    "a.csv": _bytes(("x y z intensity\n" + LINES).replace(" ", ",").encode()),
    "a.xyz": _bytes(("//X Y Z intensity\n" + LINES).encode()),
    "a.parquet": lambda path: pq.write_table(pa.table({name: RECORDS[name] for name in RECORDS.dtype.names}), path),
    "a.npy": lambda path: np.save(path, RECORDS),
    "a.bin": _bytes(np.column_stack([POINTS, RECORDS["intensity"]]).astype("<f4").tobytes()),
}


def sample(folder, name):
    WRITERS[name](folder / name)
    return folder / name
