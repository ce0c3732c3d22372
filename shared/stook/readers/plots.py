"""The one plots table that every file format is turned into."""

from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa

from stook._notes import Note
from stook.readers.options import ColumnOptions, InputOptions

LABEL_ROLES = ("genotype", "trial", "site", "year", "zone", "rep", "block", "row", "column", "plot")
TREATMENT = "treatment"
"""The one role whose name a column may have without having the role."""
ROLES = (*LABEL_ROLES, "entry_type", "exclude", "se", TREATMENT)
FILE = "_file"
LINE = "_line"


@dataclass(frozen=True)
class InputFile:
    """A file on this machine, and the name that its owner knows it by."""

    name: str
    path: Path


@dataclass(frozen=True)
class Request:
    """What the plan asks of the plots."""

    columns: ColumnOptions = field(default_factory=ColumnOptions)
    input: InputOptions = field(default_factory=InputOptions)
    traits: tuple[str, ...] | None = None
    used: tuple[str, ...] = ()
    """The names in the plan's terms and `by`: roles, headers of roles, or further columns.

    A column that is named here is not taken as a trait by default.
    """
    numbers: tuple[str, ...] = ()
    """Columns to read as numbers whether or not they are traits, such as those of a formula."""
    mentioned: tuple[str, ...] = ()
    """Further names of traits, which must be in the files, but need not be read."""

    @property
    def named_traits(self) -> tuple[str, ...]:
        """The names that the plan gives to columns of measurements."""
        return (*(self.traits or ()), *self.numbers, *self.mentioned)


@dataclass(frozen=True)
class Plots:
    """Every plot that was read, a row each.

    `table` holds:

    - `genotype` and `trial`, always, and the other `LABEL_ROLES` that the files have: text, null
      if missing. `genotype` is null only on a plot with no value. A trial has one site, year and
      zone.
    - `entry_type` ("test", "control" or "filler"), `exclude` (bool) and `se` (float), if the files
      have them.
    - `treatment` (text), if `columns` has that role.
    - A float column for each of `traits` and of the request's `numbers`, null if missing.
    - The further columns that the plan uses, under their own names, as text (numbers with a
      decimal point).
    - `FILE` (text) and `LINE` (integer): where the plot stands.
    """

    table: pa.Table
    traits: tuple[str, ...]
    columns: dict[str, str]
    """The header that each role was found under."""
    notes: tuple[Note, ...]
    hashes: dict[str, str]
    """The SHA-256 of each input, by its name."""
    forms: dict[str, str] = field(default_factory=dict)
    """How each file or sheet was read, in words, by its name in `FILE`."""
    names: dict[str, str] = field(default_factory=dict)
    """For each of the request's `named_traits`, the trait's name in the table and the results."""
