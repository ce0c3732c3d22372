"""A progress bar for each stage, on a terminal only."""

import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

    from stook.pipeline.execute import OnDone
    from stook.pipeline.task import Task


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


@contextmanager
def progress_bars() -> Iterator[Bars]:
    """Give bars on standard error that vanish at the end."""
    if not sys.stderr.isatty():
        yield Bars(None)
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as display:
        yield Bars(display)
