"""Apache Parquet."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from tracker.arrays import Columns
from tracker.bounds import check_unpacked
from tracker.errors import TrackerError
from tracker.tables.formats.nesting import needed, side_lists
from tracker.tables.formats.rows import as_column, library, tabulate

EXTRA = "pyarrow.parquet", "tables"


def claims(path: Path, head: bytes) -> bool:
    return head.startswith(b"PAR1\x15")


def read_named(path: Path, doubts: list[str], named: Collection[str]) -> Columns:
    parquet, arrow = library(*EXTRA, path), library("pyarrow", "tables", path)
    try:
        with parquet.ParquetFile(path) as file:
            schema, about = file.schema_arrow, file.metadata
            nested = {field.name for field in schema if arrow.types.is_nested(field.type)}
            unwanted = side_lists(nested, {*schema.names} - nested, named)
            groups = [about.row_group(k) for k in range(about.num_row_groups)]
            chunks = (group.column(k) for group in groups for k in range(group.num_columns))
            values = sum(
                c.num_values for c in chunks if c.path_in_schema.split(".")[0] not in unwanted
            )
            check_unpacked(str(path), path.stat().st_size, 8 * values)
            table = file.read([name for name in schema.names if name not in unwanted])
    except (OSError, ValueError, arrow.ArrowException) as error:
        raise TrackerError(f"{path} cannot be read as Parquet: {error}") from None
    if nested - unwanted:  # a row for each message
        return tabulate(needed(table.to_pylist(), named, doubts, str(path)))
    columns, kinds = {}, arrow.types
    dated = any(kinds.is_time(kind) for kind in table.schema.types)
    for name, cells in zip(table.column_names, table.columns, strict=True):
        if kinds.is_dictionary(cells.type):
            cells = cells.cast(cells.type.value_type)
        if (dated and kinds.is_date(cells.type)) or (
            kinds.is_integer(cells.type) and cells.null_count
        ):
            columns[name] = as_column(cells.to_pylist())
            continue
        timed = kinds.is_timestamp(cells.type) or kinds.is_duration(cells.type)
        columns[name + " [s]" * timed] = as_column(cells.to_numpy(zero_copy_only=False))
    return columns


def write(path: Path, columns: Columns) -> None:
    parquet, arrow = library(*EXTRA, path), library("pyarrow", "tables", path)
    arrays = {
        name: arrow.array(
            cells.tolist() if cells.dtype.kind in "TO" else np.array(cells), from_pandas=True
        )
        for name, cells in columns.items()
    }
    parquet.write_table(arrow.table(arrays), path)
