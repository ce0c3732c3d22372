"""Declaring a result table, and the rows and notes that a task contributes to the results."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from stook._arrays import Floats
from stook._notes import Note
from stook.model.statement import Statement

TEXT = pa.string()
NUMBER = pa.float64()
COUNT = pa.int64()
FLAG = pa.bool_()
MATRIX_ROW = pa.large_list(NUMBER)

PLOT_NUMBER = "plot_number"
"""A task's column of row numbers in a trial's plots. The results have `file` and `line` for it."""


@dataclass(frozen=True)
class Published:
    """Rows for the result tables, by the tables' names, and notes."""

    tables: Mapping[str, pa.Table] = field(default_factory=dict)
    notes: Sequence[Note] = ()
    models: Sequence[Statement] = ()
    """The chosen models that the rows state as text, for the report to put into words."""

    def __contains__(self, table: "ResultTable") -> bool:
        return table.name in self.tables

    def __getitem__(self, table: "ResultTable") -> pa.Table:
        return self.tables[table.name]

    @staticmethod
    def joined(parts: Iterable["Published"]) -> "Published":
        """Return what all the parts hold, in their order."""
        pieces: dict[str, list[pa.Table]] = {}
        notes: list[Note] = []
        models: list[Statement] = []
        for part in parts:
            notes += part.notes
            models += part.models
            for name, table in part.tables.items():
                pieces.setdefault(name, []).append(table)
        tables = {name: concatenated(tables) for name, tables in pieces.items()}
        return Published(tables, notes, models)


@dataclass(frozen=True)
class Output:
    """The result of a task that is published. A subclass adds what later tasks need."""

    published: Published


@dataclass(frozen=True, eq=False)
class ResultTable:
    """A table of the results, which put `trait` and any `by` columns before its own."""

    name: str
    about: str
    """What it holds, as the workbook's contents say it."""
    columns: Mapping[str, pa.DataType]
    always_written: bool = False
    """Whether it gets its file even without rows."""
    arrow_only: bool = False
    """Whether its file is Arrow and not CSV, as it holds a matrix."""
    is_of_season: bool = False
    """Whether only treatments, descriptions or decisions fill it. While it has no rows, a `by`
    column may have the name of one of its own."""

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema(self.columns)

    @property
    def file_name(self) -> str:
        return f"{self.name}.arrow" if self.arrow_only else f"{self.name}.csv"

    def from_arrow(self, table: pa.Table) -> Published:
        """Return rows with some of the columns; the results leave the others empty."""
        return Published({self.name: table})

    def from_columns(self, size: int, /, **columns: Any) -> Published:
        """Return `size` rows. A single value stands for every row, and NaN or None for no value."""
        arrays = {}
        for name, values in columns.items():
            if isinstance(values, pa.Array | pa.ChunkedArray):
                arrays[name] = values
            elif isinstance(values, list | tuple | np.ndarray):
                arrays[name] = pa.array(values, self.columns[name])
            elif values is not None:
                arrays[name] = pa.array([values] * size, self.columns[name])
        return self.from_arrow(pa.Table.from_arrays(list(arrays.values()), names=list(arrays)))

    def from_rows(self, rows: Sequence[Mapping[str, Any]]) -> Published:
        """Return rows from a mapping for each, which may leave columns out."""
        unknown = {name for row in rows for name in row}.difference(self.columns)
        if unknown:
            raise KeyError(f"The table {self.name} has no columns {sorted(unknown)}.")
        # One call for all the columns is three times as quick as a call for each.
        return self.from_arrow(pa.Table.from_struct_array(pa.array(rows, self._row_type)))

    @cached_property
    def _row_type(self) -> pa.StructType:
        return pa.struct(self.schema)


def concatenated(tables: Sequence[pa.Table]) -> pa.Table:
    """Return the rows of several tables, with empty cells where one lacks a column."""
    if len(tables) == 1:
        return tables[0]
    return pa.concat_tables(tables, promote_options="default")


def matrix_column(matrix: Floats) -> pa.Array:
    """Return a matrix as a column of its rows."""
    rows, width = matrix.shape
    offsets = np.arange(rows + 1, dtype=np.int64) * width
    return pa.LargeListArray.from_arrays(offsets, np.ascontiguousarray(matrix, np.float64).ravel())


def column_matrix(column: pa.ChunkedArray) -> Floats:
    """Return the matrix whose rows a column holds; it may be read-only."""
    rows = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    entries = rows.flatten().to_numpy(zero_copy_only=False)
    return entries.reshape(len(rows), -1 if len(rows) else 0)
