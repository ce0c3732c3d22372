"""The plan's tables for reading files: `[columns]` and `[input]`."""

from typing import Literal

from pydantic import Field

from stook._options import Options

Repeats = Literal["mean", "first", "last", "max"]


class ColumnOptions(Options):
    """The header of each role's column, where it is not recognised by itself."""

    genotype: str | None = None
    trial: str | None = None
    site: str | None = None
    year: str | None = None
    zone: str | None = None
    rep: str | None = None
    block: str | None = None
    row: str | None = None
    column: str | None = None
    plot: str | None = None
    entry_type: str | None = None
    exclude: str | None = None
    se: str | None = None
    treatment: str | None = None

    def by_role(self) -> dict[str, str]:
        """Return the header of each role for which the plan names one."""
        return {role: header for role, header in self if header is not None}


class InputOptions(Options):
    """What settles a file that could be read in two ways."""

    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    separator: str | None = Field(default=None, pattern=r"^[,;\t |:]$")
    sheets: tuple[str, ...] | None = Field(default=None, min_length=1)
    header_line: int | None = Field(default=None, ge=1, le=1000)
    missing: tuple[str, ...] = ()
    """Further spellings of a missing number."""
    ignore: tuple[str, ...] = ()
    """Columns that are passed over, whatever their headers suggest."""
    repeats: Repeats | None = None
    """Which of several values of a trait on a plot counts."""
