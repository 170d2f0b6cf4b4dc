"""Parquet, through pyarrow."""

from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from ._column import ArrowColumn, Column, arrow, unused_name
from ._merge import ONE_FILE_EACH, check_decoded, common_fields
from ._tile import Added, Results, TextOptions, Tile, Writer, check_row_count


def read(path: Path, options: TextOptions) -> Tile:
    pa, parquet = arrow(), arrow("parquet")
    with pa.OSFile(str(path)) as stream:
        try:
            file = parquet.ParquetFile(stream)
            check_row_count(file.metadata.num_rows)
            table = file.read()
        except MemoryError:
            raise
        except (pa.ArrowException, OSError) as error:
            raise ValueError(f"is damaged or not a Parquet file ({error})") from error
    fields: dict[str, Column] = {}
    for name, values in zip(table.column_names, table.columns, strict=True):
        fields[unused_name(name, fields)] = ArrowColumn(values)
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    bookkeeping = frozenset(name for name in index if isinstance(name, str))
    return Tile(path, table.num_rows, fields, source=table.schema, bookkeeping=bookkeeping)


def prepare(tiles: Sequence[Tile], added: Added) -> Writer:
    pa = arrow()
    check_decoded(tiles)
    fields = common_fields(tiles, added)
    parts = [pa.table({name: columns[i].to_arrow() for name, columns in fields.items()}) for i in range(len(tiles))]
    try:
        table = pa.concat_tables(parts, promote_options="permissive")
    except pa.ArrowException as error:
        raise ValueError(f"the inputs' fields differ in type ({error}); {ONE_FILE_EACH}") from error
    if isinstance(schema := tiles[0].source, pa.Schema):
        metadata = dict(schema.metadata or {})
        if schema.names != table.column_names:
            metadata.pop(b"pandas", None)  # It would describe the new labels as the renamed field.
        elif schema.types == table.schema.types and len(tiles) == 1:
            table = pa.table(table.columns, schema=schema)
        table = table.replace_schema_metadata(metadata)

    def write(stream: BinaryIO, results: Results) -> None:
        labelled = table
        for name, values in results.items():
            labelled = labelled.append_column(name, pa.array(values))
        arrow("parquet").write_table(labelled, stream)

    return write
