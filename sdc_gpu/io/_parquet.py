"""Parquet and GeoParquet, as a file or a folder of parts, through pyarrow."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import unquote

import numpy as np

from ._column import ArrowColumn, Column, arrow, unused_name
from ._geometry import add_geometry, geo_metadata
from ._merge import ONE_FILE_EACH, check_decoded, common_fields
from ._open import parts_of
from ._tile import Added, File, Results, Tile, Writer, check_row_count, naming, output_names

_LONGITUDE_LATITUDE = {"authority": "OGC", "code": "CRS84"}


def read(file: File) -> Tile:
    table = _read_folder(file.path) if file.path.is_dir() else _read_table(file.content)
    fields: dict[str, Column] = {}
    for name, values in zip(table.column_names, table.columns, strict=True):
        fields[unused_name(name, fields)] = ArrowColumn(values)
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    bookkeeping = frozenset(name for name in index if isinstance(name, str))
    tile = Tile(file.path, table.num_rows, fields, table.schema, bookkeeping, crs=_crs(table.schema))
    add_geometry(tile, geo_metadata(table.schema).get("primary_column"))
    return tile


def _read_table(path: Path) -> Any:
    pa, parquet = arrow(), arrow("parquet")
    with pa.OSFile(str(path)) as stream:
        try:
            file = parquet.ParquetFile(stream)
            check_row_count(file.metadata.num_rows)
            return _with_stored_index(file.read())
        except MemoryError:
            raise
        except (pa.ArrowException, OSError) as error:
            raise ValueError(f"is damaged or not a Parquet file ({error})") from error


def _with_stored_index(table: Any) -> Any:
    """pandas stores an index of evenly spaced integers as its ends alone, which no merge or other format would keep."""
    pandas = table.schema.pandas_metadata or {}
    match pandas.get("index_columns"):
        case [{"name": str(name), "start": int(start), "stop": int(stop), "step": int(step)}] if (
            name not in table.column_names and len(range(start, stop, step)) == table.num_rows
        ):
            described = {"name": name, "field_name": name, "pandas_type": "int64", "numpy_type": "int64"}
            pandas |= {"index_columns": [name], "columns": [*pandas["columns"], described | {"metadata": None}]}
            table = table.append_column(name, arrow().array(np.arange(start, stop, step, dtype=np.int64)))
            return table.replace_schema_metadata(table.schema.metadata | {b"pandas": json.dumps(pandas)})
    return table


def _read_folder(folder: Path) -> Any:
    """The parts as one table. Folders named key=value give a field each."""
    pa, parts = arrow(), [path.relative_to(folder) for path in parts_of(folder)]
    keys = [
        {unquote(key): unquote(value) for key, _, value in (name.partition("=") for name in part.parts[:-1])}
        for part in parts
    ]
    words = {key for own in keys for key, value in own.items() if not re.fullmatch(r"0|-?[1-9][0-9]{0,17}", value)}
    tables, n_rows = [], 0
    for part, own in zip(parts, keys, strict=True):
        with naming(part):
            table = _read_table(folder / part)
        check_row_count(n_rows := n_rows + table.num_rows)
        for key, value in own.items():
            if key not in table.column_names:
                table = table.append_column(key, pa.repeat(value if key in words else int(value), table.num_rows))
        tables.append(table)
    return _concatenate(tables, parts, "name the parts themselves, and a folder as the output")


def _crs(schema: Any) -> bytes:
    """An identifier, if there is one: the same system is spelt out differently from one version of PROJ to the next."""
    systems = []
    for _, column in sorted(geo_metadata(schema).get("columns", {}).items()):
        crs = column.get("crs", {"id": _LONGITUDE_LATITUDE})
        crs = crs.get("id", crs) if isinstance(crs, dict) else crs
        systems.append(_LONGITUDE_LATITUDE if crs == {"authority": "EPSG", "code": 4326} else crs)
    return json.dumps(systems, sort_keys=True).encode() if systems else b""


def _concatenate(tables: Sequence[Any], paths: Sequence[Path], cure: str) -> Any:
    """One table, with the first one's metadata made true of all."""
    pa, first = arrow(), tables[0].schema
    for table, path in zip(tables, paths, strict=True):
        if _crs(table.schema) != _crs(first):
            raise ValueError(f"{path} and {paths[0]} differ in their coordinate system; {cure}")
    try:
        whole = pa.concat_tables(tables, promote_options="permissive")
    except pa.ArrowException as error:
        raise ValueError(f"the inputs' fields differ in type ({error}); {cure}") from error
    if len(tables) == 1 or not (geo := geo_metadata(first)):
        return whole.replace_schema_metadata(first.metadata)
    described = [geo_metadata(table.schema)["columns"] for table in tables if table.num_rows]
    for name, column in geo["columns"].items():
        kinds = [own.get(name, {}).get("geometry_types") for own in described]
        column["geometry_types"] = sorted({kind for own in kinds for kind in own}) if all(kinds) else []
        boxes = [own.get(name, {}).get("bbox") or [] for own in described]
        column.pop("bbox", None)
        if {len(box) for box in boxes} in ({4}, {6}):
            lows, highs = np.split(np.array(boxes, np.float64), 2, axis=1)
            if (lows <= highs).all():  # Otherwise one crosses the date line.
                column["bbox"] = [*lows.min(axis=0).tolist(), *highs.max(axis=0).tolist()]
    return whole.replace_schema_metadata(first.metadata | {b"geo": json.dumps(geo)})


def prepare(tiles: Sequence[Tile], added: Added) -> Writer:
    pa = arrow()
    check_decoded(tiles)
    fields = common_fields(tiles, added, holds=lambda geometry: True)
    parts = [
        _as_table(tile, {name: columns[number].to_arrow() for name, columns in fields.items()}, added)
        for number, tile in enumerate(tiles)
    ]
    table = _concatenate(parts, [tile.path for tile in tiles], ONE_FILE_EACH)

    def write(stream: BinaryIO, results: Results) -> None:
        labelled = table
        for name, values in results.items():
            labelled = labelled.append_column(name, pa.array(values))
        arrow("parquet").write_table(labelled, stream)

    return write


def _as_table(tile: Tile, columns: dict[str, Any], added: Added) -> Any:
    """With all that a Parquet input said of its fields, under their new names."""
    pa, schema = arrow(), tile.source
    if not isinstance(schema, pa.Schema):
        return pa.table(columns)
    renamed = dict(zip(schema.names, output_names(schema.names, added), strict=True))
    described = {renamed[field.name]: field.with_name(renamed[field.name]) for field in reversed(list(schema))}
    metadata = dict(schema.metadata or {})
    if pandas := schema.pandas_metadata:
        for column in pandas.get("columns", []):
            if (name := column.get("field_name")) in added:
                column["name"] = column["field_name"] = renamed.get(name, name)
        index = pandas.get("index_columns", [])
        pandas["index_columns"] = [renamed.get(name, name) if isinstance(name, str) else name for name in index]
        metadata[b"pandas"] = json.dumps(pandas)
    fields = [described.get(name, pa.field(name, values.type)) for name, values in columns.items()]
    return pa.table(list(columns.values()), schema=pa.schema(fields, metadata))
