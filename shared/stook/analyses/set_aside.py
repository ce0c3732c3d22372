"""Single plots that the plan leaves out, each with its reason: its `[[set_aside]]` entries."""

from collections.abc import Iterator, Sequence
from pathlib import PureWindowsPath

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import Field

from stook._arrays import Bools, Ints
from stook._errors import InputError
from stook._notes import Note
from stook._options import Options
from stook.readers.plots import FILE, LINE


class SetAside(Options):
    """One plot. Its trial and genotype guard against a file whose lines have since moved."""

    trial: str
    genotype: str
    line: int = Field(ge=1, lt=2**31)
    reason: str = Field(min_length=1, max_length=500)
    file: str | None = None
    """Needed only if several files have this plot on this line."""
    trait: str | None = None
    """By default it is left out of every trait."""


def is_set_aside(plots: pa.Table, entries: Sequence[SetAside], trait: str) -> Bools:
    """Return which plots are left out of a trait."""
    marked = np.zeros(len(plots), bool)
    for entry in entries:
        if entry.trait in (None, trait):
            marked[_rows(plots, entry)] = True
    return marked


def set_aside_notes(plots: pa.Table, entries: Sequence[SetAside]) -> Iterator[Note]:
    """Yield a note for each entry, or refuse one that does not name exactly one plot."""
    for entry in entries:
        rows = _rows(plots, entry)
        what = f"the plot of {entry.genotype} in trial {entry.trial}, on line {entry.line}"
        if len(rows) != 1:
            cause = "several files have one. Name its `file`"
            if not len(rows):
                cause = "that line holds no such plot. If the file has changed, correct the line"
            message = f"The plan sets aside {what}, but {cause}."
            raise InputError(message, "BAD_PLAN", key="set_aside", line=entry.line)
        of_trait = "" if entry.trait is None else f" for {entry.trait}"
        message = f"The plan sets aside {what}{of_trait}: {entry.reason.rstrip('.')}."
        yield Note("info", "plot_set_aside", message, entry.trial, entry.line)


def _rows(plots: pa.Table, entry: SetAside) -> Ints:
    on_line = np.flatnonzero(pc.equal(plots[LINE], entry.line).to_numpy())
    labels = plots.select(["trial", "genotype", FILE]).take(on_line).to_pylist()
    is_named = [
        (plot["trial"], plot["genotype"]) == (entry.trial, entry.genotype)
        and (entry.file is None or _base_name(plot[FILE]) == _base_name(entry.file))
        for plot in labels
    ]
    return on_line[np.array(is_named, bool)]


def _base_name(file: str) -> str:
    """Return a file's name without its folder, which a server does not know."""
    return PureWindowsPath(file).name
