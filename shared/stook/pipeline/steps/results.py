"""The last task of the analysis: every published table, labelled and joined into the results."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stook._errors import InputError
from stook._notes import Note, listing
from stook.pipeline.graph import Graph
from stook.pipeline.subjects import Subject
from stook.pipeline.tables import SCHEMAS
from stook.pipeline.tables.build import MATRIX_ROW, NUMBER, TEXT
from stook.pipeline.tables.fits import notes_table
from stook.pipeline.task import Bundle, method
from stook.readers.plots import FILE, LINE


def add_results(graph: Graph, subjects: Sequence[Subject], notes: Sequence[Note]) -> str:
    """Add the task that gathers all that was published. It alone knows the plots' lines."""
    starts: dict[tuple[str | None, ...], int] = {}
    offset = 0
    for subject in subjects:
        for trial in subject.trials:
            starts[*subject.labels.values(), trial.label] = offset + trial.start
        offset += len(subject.table)
    lines = pa.concat_tables(subject.table.select([FILE, LINE]) for subject in subjects)
    names = list(subjects[0].labels)
    labels = {name: pa.array([p.labels.get(name) for p in graph.published], TEXT) for name in names}
    first_plots = [starts.get((*p.labels.values(), p.trial), 0) for p in graph.published]
    index = {
        "lines": lines,
        "labels": pa.table(labels),
        "starts": pa.table({"start": pa.array(first_plots, pa.int64())}),
        "notes": notes_table(notes),
    }
    inputs = [graph.put(index), *(publication.key for publication in graph.published)]
    return graph.add(gather, {}, inputs, seconds=2e-4 * len(inputs))


@method("results", version=1)
def gather(parameters: Mapping[str, Any], inputs: Sequence[Bundle]) -> Bundle:
    """Return the result tables. A `_plot` column becomes `file` and `line`."""
    index = inputs[0]
    labels = index["labels"]
    starts = index["starts"]["start"].to_numpy()
    parts: dict[str, list[tuple[int, pa.Table]]] = defaultdict(list)
    if len(index["notes"]):
        parts["notes"].append((-1, index["notes"]))
    for number, bundle in enumerate(inputs[1:]):
        for name, table in bundle.items():
            if not name.startswith("_") and len(table):
                parts[name].append((number, table))
    results = {}
    for name in sorted(SCHEMAS.keys() | parts.keys(), key=list(SCHEMAS).index):
        tables = [table for _, table in parts[name]]
        owners = np.repeat([number for number, _ in parts[name]], [len(t) for t in tables]).astype(np.int64)
        table = pa.concat_tables(tables, promote_options="default") if tables else pa.table({})
        if "_plot" in table.column_names:
            found = index["lines"].take(starts[owners] + table["_plot"].to_numpy())
            table = table.append_column("file", found[FILE]).append_column("line", found[LINE])
        if name == "notes" and len(table):
            table = _with_lines(table, [starts[max(owner, 0)] for owner in owners], index["lines"])
        results[name] = _conformed(table, SCHEMAS[name], labels.take(pa.array(owners, mask=owners < 0)))
    _require_means(results)
    return results


def _conformed(table: pa.Table, schema: pa.Schema, labels: pa.Table) -> pa.Table:
    """Return the labels, then each of the schema's columns, with NaN as empty."""
    columns = dict(zip(labels.column_names, labels.columns, strict=True))
    for field in schema:
        if field.name not in table.column_names:
            columns.setdefault(field.name, pa.nulls(len(labels), field.type))
            continue
        column = table[field.name].cast(field.type)
        if field.type != MATRIX_ROW:
            # Whatever reads a table of thousands of pieces pays for each.
            column = column.combine_chunks()
        if field.type == NUMBER:
            column = pc.if_else(pc.is_nan(column), None, column)
        columns.setdefault(field.name, column)
    return pa.table(columns)


def _with_lines(notes: pa.Table, starts: list[int], lines: pa.Table) -> pa.Table:
    several_files = len(pc.unique(lines[FILE])) > 1
    rows = notes.to_pylist()
    for row, start in zip(rows, starts, strict=True):
        if row["plots"]:
            found = lines.take(np.array(row["plots"]) + start).to_pydict()
            places = sorted(zip(found[FILE], found[LINE], strict=True))
            words = [f"{line} of {file}" if several_files else line for file, line in places]
            row["line"] = places[0][1]
            row["message"] += f" See line{'s' * (len(words) > 1)} {listing(words, 30)}."
    return notes_table(Note(**row) for row in rows)


def _require_means(results: Bundle) -> None:
    """Refuse an analysis that has nothing to show, with the reasons that its notes give."""
    estimates = results["means"]["estimate"]
    if estimates.null_count < len(estimates):
        return
    notes = results["notes"]
    reasons = pc.unique(notes.filter(pc.equal(notes["level"], "warning"))["message"]).to_pylist()
    shown = dict.fromkeys([*reasons[:4], *reasons[-2:]])
    raise InputError(" ".join(["Nothing could be analysed.", *shown]), "NOTHING_ANALYSED")
