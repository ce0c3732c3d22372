"""The data as the engine takes them: named factors and numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from stook._arrays import Bools, Floats, Ints
from stook._errors import FitError, suggestion
from stook._labels import natural

_FEW_ROWS = 400
"""Up to here Python numbers the labels sooner than Arrow's kernels are called."""


@dataclass(frozen=True)
class Factor:
    """Each row's label, as its position in `labels`, or −1 if missing. A label may have no rows."""

    codes: Ints
    labels: tuple[str, ...]

    @classmethod
    def of(cls, values: Sequence[str | None]) -> "Factor":
        """Return the factor of these labels, with its levels in natural order."""
        labels = sorted((value for value in set(values) if value is not None), key=natural)
        position: dict[str | None, int] = {label: code for code, label in enumerate(labels)}
        position[None] = -1
        codes = np.fromiter(map(position.__getitem__, values), np.intp, len(values))
        return cls(codes, tuple(labels))

    @classmethod
    def from_arrow(cls, column: pa.ChunkedArray) -> "Factor":
        """Return the factor of a text column."""
        if len(column) <= _FEW_ROWS:
            return cls.of(column.to_numpy(zero_copy_only=False).tolist())
        encoded = column.combine_chunks().dictionary_encode(null_encoding="encode")
        distinct = cls.of(encoded.dictionary.to_pylist())
        return cls(distinct.codes[encoded.indices.to_numpy()], distinct.labels)

    def renamed(self, names: Mapping[str, str]) -> "Factor":
        """Return the factor with some labels replaced. Those that get one name become one level."""
        levels = Factor.of([names.get(label, label) for label in self.labels])
        return Factor(np.append(levels.codes, -1)[self.codes], levels.labels)

    def take(self, rows: Ints | Bools) -> "Factor":
        """Return the factor of some rows, without the labels that they lack."""
        codes = self.codes[rows]
        present = np.bincount(codes + 1, minlength=len(self.labels) + 1)[1:] > 0
        if present.all():
            return Factor(codes, self.labels)
        # The last entry is the one that the code −1 picks.
        renumbered = np.append(np.cumsum(present) - 1, -1)
        labels = tuple(self.labels[code] for code in np.flatnonzero(present))
        return Factor(renumbered[codes], labels)


Column = Factor | Floats


class Frame:
    """Columns of equal length. Either kind of column can be read as a factor or as numbers."""

    def __init__(self, columns: Mapping[str, Column], size: int) -> None:
        self.columns = dict(columns)
        self.size = size

    @classmethod
    def from_arrow(cls, table: pa.Table) -> "Frame":
        """Return a table's numeric columns as numbers and the rest as factors."""
        columns: dict[str, Column] = {}
        for name, column in zip(table.column_names, table.columns, strict=True):
            if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
                columns[name] = column.to_numpy().astype(np.float64, copy=False)
            elif column.type == pa.string():
                columns[name] = Factor.from_arrow(column)
            else:
                columns[name] = Factor.from_arrow(column.cast(pa.string()))
        return cls(columns, len(table))

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def factor(self, name: str) -> Factor:
        """Return a column as labels."""
        column = self._column(name)
        if isinstance(column, Factor):
            return column
        values = np.unique(column[~np.isnan(column)])
        labels = tuple(repr(value).removesuffix(".0") for value in values.tolist())
        return Factor(np.where(np.isnan(column), -1, np.searchsorted(values, column)), labels)

    def numbers(self, name: str) -> Floats:
        """Return a column as numbers, NaN where missing."""
        column = self._column(name)
        if not isinstance(column, Factor):
            return column
        numbers = [_number(label, name) for label in column.labels]
        # The last entry is the one that the code −1 picks.
        return np.array([*numbers, np.nan])[column.codes]

    def take(self, rows: Ints | Bools) -> "Frame":
        """Return some rows."""
        columns = {
            name: column.take(rows) if isinstance(column, Factor) else column[rows]
            for name, column in self.columns.items()
        }
        size = int(rows.sum()) if rows.dtype == bool else len(rows)
        return Frame(columns, size)

    def adding(self, columns: Mapping[str, Column]) -> "Frame":
        """Return the frame with further or replaced columns."""
        return Frame({**self.columns, **columns}, self.size)

    def _column(self, name: str) -> Column:
        if name not in self.columns:
            hint = suggestion(name, (known for known in self.columns if not known.startswith("_")))
            raise FitError(
                f"The model uses '{name}', which the data lack.{hint}",
                "NO_SUCH_COLUMN",
                column=name,
            )
        return self.columns[name]


def _number(label: str, column: str) -> float:
    try:
        value = float(label)
    except ValueError:
        value = np.nan
    # Python reads "1_2" as 12, but in a label the underscore separates two things.
    if "_" in label or not np.isfinite(value):
        message = f"The model needs numbers in '{column}', which holds '{label}'."
        raise FitError(message, "NOT_A_NUMBER", column=column, value=label)
    return value
