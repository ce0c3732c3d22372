"""Progress on standard error: on a terminal, a bar for each stage and a row for each long fit."""

import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from stook._fit_progress import FitProgress, OnFits
from stook._labels import printable
from stook_services.cli.fit_lines import FitLines

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

    from stook.pipeline.execute import OnDone
    from stook.pipeline.task import Task

MOST_FIT_ROWS = 8


class Bars:
    """Shows how many tasks of each stage are done."""

    def __init__(self, display: "Progress | None") -> None:
        self._display = display
        self._bars: dict[str, TaskID] = {}

    def show(self, stage: str, done: int, total: int) -> None:
        """Set a stage's bar."""
        if self._display is not None:
            if stage not in self._bars:
                self._bars[stage] = self._display.add_task(stage)
            self._display.update(self._bars[stage], completed=done, total=total)

    def watch(self, tasks: "Sequence[Task]") -> "OnDone":
        """Draw bars for these tasks, and return what to call when one ends."""
        totals = Counter(task.stage for task in tasks)
        done: Counter[str] = Counter()
        for stage, total in totals.items():
            self.show(stage, 0, total)

        def advance(task: "Task") -> None:
            done[task.stage] += 1
            self.show(task.stage, done[task.stage], totals[task.stage])

        return advance


@dataclass(frozen=True)
class Display:
    """Where a command shows its tasks and its long fits."""

    bars: Bars
    show_fits: OnFits


@contextmanager
def progress_display() -> Iterator[Display]:
    """Give a display that vanishes at the end, or without a terminal, plain lines for the fits."""
    if not sys.stderr.isatty():
        yield Display(Bars(None), FitLines().show)
        return
    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn
    from rich.text import Text

    console = Console(stderr=True)
    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    bars = Progress(*columns, console=console)
    rows: list[Text] = []

    def show_fits(fits: Sequence[FitProgress]) -> None:
        nonlocal rows
        rows = [Text(printable(str(fit))) for fit in fits[:MOST_FIT_ROWS]]

    with Live(get_renderable=lambda: Group(bars, *rows), console=console, transient=True):
        yield Display(Bars(bars), show_fits)
