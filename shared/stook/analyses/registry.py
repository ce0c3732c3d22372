"""The list of analyses. Each is a folder beside this file, and one line here.

An analysis's folder has these modules:

- `tables`, which lists its result tables as `TABLES`;
- `tasks`, with `add_tasks(graph, series)`, if its line names a key of the plan. One that is
  `across_traits` is given all the series at once;
- `report`, with `blocks(results, room)` and `methods(results)`, if its line names a tab.

Modules are imported when they are first needed, so that a run waits only for the analyses that it
makes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from stook.pipeline.tables import ResultTable

if TYPE_CHECKING:
    from stook.analyses.series.tasks.stages import SeriesTasks
    from stook.analyses.subject_results import SubjectResults
    from stook.pipeline.graph import Graph
    from stook.report.blocks import Block, Room

RESULTS_FORMAT = 1
SERIES_TAB = "Series"


@dataclass(frozen=True)
class Analysis:
    """An analysis, by the name of its folder."""

    folder: str
    plan_key: str | None = None
    """The table of the plan that asks for it. None for those of every run, which `expand` adds."""
    tab: str | None = None
    """The report's tab for its section. None for those of every run, which the report places."""

    across_traits: bool = False

    def tables(self) -> tuple[ResultTable, ...]:
        """Return the result tables that it declares."""
        return self._module("tables").TABLES

    def add_tasks(self, graph: "Graph", series: "SeriesTasks") -> None:
        """Add its tasks for one series, if the plan asks for it."""
        if self._is_asked_for(series) and not self.across_traits:
            self._module("tasks").add_tasks(graph, series)

    def add_tasks_across_traits(
        self, graph: "Graph", every_series: "Sequence[SeriesTasks]"
    ) -> None:
        """Add its tasks for all the series together, if the plan asks for it."""
        if self._is_asked_for(every_series[0]) and self.across_traits:
            self._module("tasks").add_tasks(graph, every_series)

    def blocks(self, results: "SubjectResults", room: "Room") -> list["Block"]:
        """Return its section of the report, which is empty if it has no results.

        It is asked whatever the plan says, because another analysis may have filled its tables.
        """
        return list(self._module("report").blocks(results, room))

    def methods(self, results: "SubjectResults") -> list[str]:
        """Return its sentences in the statement of methods, or none if it was not made."""
        return list(self._module("report").methods(results))

    def _is_asked_for(self, series: "SeriesTasks") -> bool:
        return self.plan_key is not None and getattr(series.plan, self.plan_key) not in (None, {})

    def _module(self, name: str) -> ModuleType:
        return import_module(f"stook.analyses.{self.folder}.{name}")


ANALYSES = (
    Analysis("series"),
    Analysis("traits", plan_key="trait"),
    Analysis("decisions", plan_key="rules", tab="Decisions", across_traits=True),
    Analysis("influence", plan_key="influence", tab="Influence"),
    Analysis("stability", plan_key="stability", tab=SERIES_TAB),
    Analysis("trend", plan_key="trend", tab=SERIES_TAB),
    Analysis("validation", plan_key="cv", tab=SERIES_TAB),
    Analysis("trial"),
    Analysis("publication"),
    Analysis("genomics", plan_key="markers", tab="Genomics"),
)
"""In the order in which the results list their tables, and a tab shows their sections."""

TABLES = {table.name: table for analysis in ANALYSES for table in analysis.tables()}
