"""The task that joins every published table and note into the results."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stook._arrays import Ints
from stook._errors import InputError
from stook._notes import Note
from stook.analyses.diagnosis.tables import ADDITIONS, with_diagnosis
from stook.analyses.lines import Lines
from stook.analyses.publication.tables import NOTES
from stook.analyses.registry import TABLES
from stook.analyses.series.tables import MEANS
from stook.analyses.subjects import Subject, check_by_name
from stook.model.statement import Statement
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored
from stook.pipeline.tables import (
    MATRIX_ROW,
    NUMBER,
    PLOT_NUMBER,
    TEXT,
    Output,
    ResultTable,
    concatenated,
)
from stook.pipeline.task import method
from stook.readers.plots import FILE, LINE


@dataclass(frozen=True)
class Index:
    """What the outputs are about. No other task knows lines, so moving a row refits nothing."""

    lines: pa.Table
    """The file and line of every plot, subject after subject."""
    first_plots: Sequence[Mapping[str, int]]
    """For each subject, where each trial's plots begin among `lines`."""
    labels: pa.Table
    """For each output, its `trait` and its level of each `by` column."""
    subjects: Sequence[int | None]
    """For each output, the number of its subject; None if it is about all."""
    trials: Sequence[str | None]
    """For each output, the trial whose plots it numbers."""

    def first_plot(self, output: int, trial: str | None) -> int:
        """Return where a trial of the output's subject begins among `lines`."""
        subject = self.subjects[output]
        if subject is None or trial is None:
            return 0
        return self.first_plots[subject].get(trial, 0)


@dataclass(frozen=True)
class Gather:
    index: Stored[Index]
    outputs: Sequence[Stored[Output]]


@dataclass(frozen=True)
class Gathered:
    tables: Mapping[str, pa.Table]
    """Every result table by its name, with or without rows."""
    models: Mapping[str, Statement]
    """The chosen models, by their text in the tables."""


def add_gathering(graph: Graph, subjects: Sequence[Subject]) -> Stored[Gathered]:
    """Add the task that gathers all that was published."""
    first_plots = []
    offset = 0
    for subject in subjects:
        first_plots.append({trial.label: offset + trial.start for trial in subject.trials})
        offset += len(subject.table)
    numbers = {tuple(subject.labels.values()): number for number, subject in enumerate(subjects)}
    publications = graph.published
    labels = {
        name: pa.array([publication.labels.get(name) for publication in publications], TEXT)
        for name in subjects[0].labels
    }
    index = Index(
        lines=pa.concat_tables(subject.table.select([FILE, LINE]) for subject in subjects),
        first_plots=first_plots,
        labels=pa.table(labels),
        subjects=[numbers.get(tuple(publication.labels.values())) for publication in publications],
        trials=[publication.trial for publication in publications],
    )
    outputs = [publication.output for publication in publications]
    return graph.add(gather, Gather(graph.put(index), outputs), seconds=2e-4 * len(outputs))


@method("results", version=4)
def gather(request: Gather) -> Gathered:
    """Return the result tables, each row under the labels of the output that gave it."""
    index = request.index.load()
    lines = Lines(index.lines)
    pieces: dict[str, dict[int, pa.Table]] = defaultdict(dict)
    notes: list[Note] = []
    output_of_note: list[int] = []
    models: dict[str, Statement] = {}
    for number, output in enumerate(request.outputs):
        published = output.load().published
        for name, rows in published.tables.items():
            if len(rows):
                pieces[name][number] = rows
        models |= {str(model): model for model in published.models}
        for note in published.notes:
            notes.append(lines.added_to(note, index.first_plot(number, note.trial)))
            output_of_note.append(number)

    tables = {}
    for table in (*TABLES.values(), *ADDITIONS):
        if table is NOTES:
            tables[table.name] = _labelled(table, _note_rows(notes), output_of_note, index)
        else:
            tables[table.name] = _joined(table, pieces[table.name], index)
    tables = with_diagnosis(tables, index.labels.column_names)
    _require_means(tables)
    return Gathered(tables, models)


def _note_rows(notes: Sequence[Note]) -> pa.Table:
    columns = {name: [getattr(note, name) for note in notes] for name in NOTES.columns}
    return pa.table(columns, schema=NOTES.schema)


def _joined(table: ResultTable, pieces: Mapping[int, pa.Table], index: Index) -> pa.Table:
    """Return one table from the rows that each output, by its number, gave it."""
    sizes = [len(piece) for piece in pieces.values()]
    output_of_row = np.repeat(list(pieces), sizes).astype(np.int64)
    rows = concatenated(list(pieces.values())) if pieces else pa.table({})
    if pieces and table.is_of_season:
        for name in index.labels.column_names[1:]:
            check_by_name(name, [table])
    if PLOT_NUMBER in rows.column_names:
        starts = [index.first_plot(output, index.trials[output]) for output in pieces]
        lines = index.lines.take(np.repeat(starts, sizes) + rows[PLOT_NUMBER].to_numpy())
        rows = rows.append_column("file", lines[FILE]).append_column("line", lines[LINE])
    return _labelled(table, rows, output_of_row, index)


def _labelled(
    table: ResultTable, rows: pa.Table, output_of_row: Ints | Sequence[int], index: Index
) -> pa.Table:
    """Return the rows' labels, then each of the table's columns, with NaN as empty."""
    labels = index.labels.take(np.asarray(output_of_row, np.int64))
    columns = {name: labels[name] for name in labels.column_names}
    for name, kind in table.columns.items():
        if name in columns:
            # The plan's `by` names this column, and its labels take the place.
            continue
        if name not in rows.column_names:
            columns[name] = pa.nulls(len(labels), kind)
            continue
        column = rows[name].cast(kind)
        if kind != MATRIX_ROW:
            # Whatever reads a table of thousands of pieces pays for each.
            column = column.combine_chunks()
        if kind == NUMBER:
            column = pc.if_else(pc.is_nan(column), None, column)
        columns[name] = column
    return pa.table(columns)


def _require_means(tables: Mapping[str, pa.Table]) -> None:
    """Refuse an analysis that has nothing to show, with the reasons that its notes give."""
    estimates = tables[MEANS.name]["estimate"]
    if estimates.null_count < len(estimates):
        return
    notes = tables[NOTES.name]
    warnings = notes.filter(pc.equal(notes["level"], "warning"))
    reasons = pc.unique(warnings["message"]).to_pylist()
    # The first are about the file and its trials, and the last about the series.
    shown = dict.fromkeys([*reasons[:4], *reasons[-2:]])
    raise InputError(" ".join(["Nothing could be analysed.", *shown]), "NOTHING_ANALYSED")
