"""The task that makes the files for people from the result tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from stook.analyses.publication.tasks.gather import Gathered
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored
from stook.pipeline.task import method


@dataclass(frozen=True)
class WriteReport:
    results: Stored[Gathered]
    manifest: Mapping[str, Any]


@dataclass(frozen=True)
class Documents:
    """report.html and results.xlsx, by their names."""

    files: Mapping[str, bytes]


def add_report(
    graph: Graph, results: Stored[Gathered], manifest: Mapping[str, Any]
) -> Stored[Documents]:
    """Add the task that gives the report and the workbook."""
    return graph.add(write_report, WriteReport(results, manifest), seconds=0.3)


@method("report", version=4)
def write_report(request: WriteReport) -> Documents:
    """Return the report and the workbook."""
    # Imported here, so that a run that wants only the tables loads none of it.
    from stook.analyses.publication.report.files import files_for_people

    results = request.results.load()
    return Documents(files_for_people(results.tables, results.models, request.manifest))
