"""What a report is made of. The page, the workbook and the terminal each show it in their own way.

Every string here is plain text: whatever shows it must escape it. The page's scripts read these
records by the names of their fields, and tell them apart by `block`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from stook._arrays import Floats
from stook.report.rows import Rows

LabelStyle = Literal["text", "name", "prose", "status", "trial", "figure"]
"""`name` is a row's name, `prose` may wrap, `status` is tinted, and `trial` opens that trial.
`figure` is a number that is already written, as in a column whose rows differ in their decimals."""
NumberStyle = Literal["fixed", "significant", "chance", "small", "p"]
"""`fixed` has the column's decimals, and `significant` a few significant digits. `chance` is a
percentage that never claims certainty. `p` stops at <0.001, and `small` does not."""
Style: TypeAlias = LabelStyle | NumberStyle
Colour = Literal["blue", "orange", "grey", "black", "sky", "ok", "warning", "excluded"]

MOST_ROWS = 20_000
"""Of one table, so that the page stays small enough to open."""
DASH = "–"
"""What stands in an empty cell where a blank could be overlooked."""
_NUMBER_STYLES = get_args(NumberStyle)


@dataclass(frozen=True)
class Column:
    """A column of a table."""

    heading: str
    values: Any
    """An array of numbers with NaN for empty cells, or a list of labels with None."""
    style: Style = "text"
    decimals: int = 0
    group: str = ""
    """A heading over neighbouring columns."""
    strong: bool = False
    """Whether it is in bold."""
    absent: str = ""
    """What an empty cell says."""
    footer: Sequence[float | None] = ()
    """A value for each of the table's footers."""
    footer_decimals: int = 0
    """The least that its footers have, so that an LSD is not rounded away."""
    relative: "Column | None" = None
    """The same in percentages, which the reader may switch to."""

    @property
    def numeric(self) -> bool:
        return self.style in _NUMBER_STYLES

    @property
    def of_footers(self) -> "Column":
        """The column as its footers are written."""
        return replace(self, decimals=max(self.decimals, self.footer_decimals))

    @property
    def filled(self) -> bool:
        """Whether any cell has a value."""
        if self.numeric:
            return not np.isnan(self.values).all()
        return any(self.values)


@dataclass(frozen=True)
class Table:
    """Columns of one length under a title."""

    title: str
    columns: Sequence[Column]
    lead: str = ""
    """A sentence between the title and the table."""
    notes: Sequence[str] = ()
    footers: Sequence[str] = ()
    """The labels of rows that stay below the others, however those are sorted."""
    marks: Sequence[str] = ()
    """Signs after each row's name."""
    folded: bool = False
    """Whether it is shown, and printed, only once the reader opens it."""
    block: str = "table"

    def __len__(self) -> int:
        return len(self.columns[0].values) if self.columns else 0


@dataclass(frozen=True)
class Text:
    """A heading, or a paragraph of some prominence."""

    text: str
    block: Literal["heading", "paragraph", "alert", "aside"] = "paragraph"


@dataclass(frozen=True)
class Layer:
    """Points, a line, horizontal bars, or rays from the origin."""

    mark: Literal["points", "line", "dashes", "bars", "rays"]
    x: Floats
    y: Floats
    labels: Sequence[str] = ()
    name: str = ""
    """Its name in the legend."""
    colour: Colour = "blue"
    written: Sequence[int] = ()
    """The points that have their labels beside them; the others show theirs under the pointer."""


@dataclass(frozen=True)
class Axis:
    """An axis of a chart. Without `ticks` and their `labels`, the page chooses them."""

    title: str
    ticks: Sequence[float] = ()
    labels: Sequence[str] = ()


@dataclass(frozen=True)
class Chart:
    """Layers on one pair of axes, the first at the back."""

    title: str
    caption: str
    x: Axis
    y: Axis
    layers: Sequence[Layer]
    equal: bool = False
    """Whether a unit is as long on both axes."""
    wide: bool = False
    """Whether it takes the whole width of the page."""
    block: str = "chart"


@dataclass(frozen=True)
class Heatmap:
    """A square matrix between the same labels."""

    title: str
    caption: str
    labels: Sequence[str]
    values: Floats
    scale: Literal["count", "correlation"]
    block: str = "heatmap"


Block: TypeAlias = Table | Text | Chart | Heatmap


@dataclass
class Room:
    """How many more of the bulkiest things a page can hold.

    Each method uses up room for `count` of them and returns True, or returns False if it is short.
    """

    plots: int
    """Of field maps."""
    pairs: int
    """Of rows that the reader can compare, each pair with its own standard error."""
    cells: int
    """Of tables and figures that cross two factors."""
    variety_rows: int = 0
    """Of the tables behind the varieties' own pages."""

    def take_variety_rows(self, count: int) -> bool:
        if count > self.variety_rows:
            return False
        self.variety_rows -= count
        return True

    def take_plots(self, count: int) -> bool:
        if count > self.plots:
            return False
        self.plots -= count
        return True

    def take_pairs(self, count: int) -> bool:
        if count > self.pairs:
            return False
        self.pairs -= count
        return True

    def take_cells(self, count: int) -> bool:
        if count > self.cells:
            return False
        self.cells -= count
        return True


def text(heading: str, rows: Rows, name: str, style: LabelStyle = "text") -> Column:
    """Return the labels in the column `name`."""
    return Column(heading, rows.texts(name), style)


def number(heading: str, rows: Rows, name: str, shown: int | NumberStyle = 0) -> Column:
    """Return the numbers in the column `name`; `shown` is their decimals, or their style."""
    if isinstance(shown, int):
        return Column(heading, rows.numbers(name), "fixed", shown)
    return Column(heading, rows.numbers(name), shown)


def flag(heading: str, rows: Rows, name: str, true: str | None, false: str | None = None) -> Column:
    """Return the truth values in the column `name` as words. None leaves the cell empty."""
    words = {True: true, False: false, None: None}
    return Column(heading, [words[value] for value in rows.texts(name)])


def filled(*columns: Column) -> list[Column]:
    """Return the columns that have anything to show."""
    return [column for column in columns if column.filled]


def first_rows(rows: Rows, file: str, most: int = MOST_ROWS) -> tuple[Rows, list[str]]:
    """Return at most `most` rows, and a note that points to `file` if there are more."""
    if len(rows) <= most:
        return rows, []
    note = f"Only the first {most:,} of {len(rows):,} rows are here; {file} has all."
    return Rows(rows.table.slice(0, most)), [note]
