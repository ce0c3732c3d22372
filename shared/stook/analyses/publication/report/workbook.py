"""results.xlsx: the variety lists as the report shows them, the methods, and the result tables."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from textwrap import wrap

import numpy as np
import pyarrow as pa
import xlsxwriter

from stook.analyses.decisions.tables import DECISIONS
from stook.analyses.publication.report.methods import statement
from stook.analyses.publication.tables import NOTES, VARIANCES
from stook.analyses.registry import TABLES
from stook.analyses.series.report.crossed import by_subject, by_trial
from stook.analyses.series.report.variety_list import cautions
from stook.analyses.series.tables import COMPARISONS, MEANS
from stook.analyses.stability.tables import STABILITY
from stook.analyses.subject_results import SubjectResults
from stook.analyses.trial.tables import TRIAL_MEANS, TRIALS
from stook.analyses.validation.tables import CV
from stook.pipeline.tables import COUNT, NUMBER, ResultTable
from stook.report.blocks import Column, Table
from stook.report.rows import Rows
from stook.report.sheets import LINE_HEIGHT, Sheets, Worksheet
from stook.report.wording import decimals_for

MOST_CELLS = 100_000
"""Filled cells in all sheets but the lists. Each takes about ten microseconds to write."""
_MOST_TRIAL_COLUMNS = 1000
_METHODS_WIDTH = 110
_METHODS_LINE = _METHODS_WIDTH - 10
"""The characters that surely fit on a line, for choosing the height of a paragraph's row."""
_CONTENTS = "Contents"
_METHODS = "Methods"
_BY_TRIAL = "by trial"
"""Stands for the sheets of varieties by trials, which get their room together."""
_FIRST_SERVED = (DECISIONS.name, NOTES.name, TRIALS.name, MEANS.name, COMPARISONS.name)
"""These get their room before the others, which get it in order of size."""
_P_VALUES = ("p", "q", "f_p", "p_remainder", "bonferroni")
_MIXED_UNITS = {
    (VARIANCES, "estimate"),
    (VARIANCES, "se"),
    (CV, "value"),
    (DECISIONS, "value"),
    (STABILITY, "value"),
}
"""Columns whose rows are in different units, so that no number of decimals suits them all."""


@dataclass(frozen=True)
class _Entry:
    """A row of the contents."""

    sheet: str
    about: str
    remark: str | None = None
    """Why the sheet is left out, if it is."""


def workbook(
    subjects: Sequence[SubjectResults],
    variety_lists: Sequence[Table],
    tables: Mapping[str, pa.Table],
    version: str,
    cut_notes: Sequence[str],
    seasons: Sequence[tuple[Table, Sequence[str]]],
) -> bytes:
    """Return the workbook. The sheet after the lists says what it holds, and what it leaves out.

    `seasons` are the tables of varieties by traits, each with its warnings.
    """
    file = io.BytesIO()
    book = xlsxwriter.Workbook(file, {"in_memory": True})
    # A workbook must have a date, and the day's would make the same results differ.
    book.set_properties({"title": "Variety trial results", "created": datetime(2000, 1, 1)})
    sheets = Sheets(book, reserved=[_CONTENTS, _METHODS, *tables])
    entries = []
    for table, warnings in seasons:
        name = sheets.free_name(table.title)
        sheets.table(name, table, warnings, is_compact=True)
        entries.append(_Entry(name, f"Varieties by traits: {table.title}"))
    entries += _add_lists(sheets, subjects, variety_lists, cut_notes)
    contents = sheets.add(_CONTENTS)
    entries.append(_add_methods(sheets, subjects, version))
    entries += _add_tables(sheets, subjects, tables)
    _write_contents(sheets, contents, entries)
    book.close()
    return file.getvalue()


def _add_lists(
    sheets: Sheets,
    subjects: Sequence[SubjectResults],
    variety_lists: Sequence[Table],
    cut_notes: Sequence[str],
) -> list[_Entry]:
    entries = []
    for results, varieties in zip(subjects, variety_lists, strict=True):
        name = sheets.free_name(varieties.title)
        sheets.table(name, varieties, [*cautions(results), *cut_notes])
        entries.append(_Entry(name, f"The variety list: {varieties.title}"))
    if len(subjects) > 1:
        name = sheets.free_name("Side by side")
        sheets.table(name, by_subject(subjects))
        entries.append(_Entry(name, "The overall means of all analyses"))
    return entries


def _add_methods(sheets: Sheets, subjects: Sequence[SubjectResults], version: str) -> _Entry:
    sheet = sheets.add(_METHODS)
    sheet.hide_gridlines(2)  # On the screen as well as in print.
    sheet.set_column(0, 0, _METHODS_WIDTH)
    row = 0
    for results in subjects:
        sheets.write(sheet, row, 0, results.title, bold=True, font_size=13)
        for paragraph in statement(results, version):
            row += 1
            sheets.write(sheet, row, 0, paragraph, text_wrap=True, valign="top")
            sheet.set_row(row, LINE_HEIGHT * (len(wrap(paragraph, _METHODS_LINE)) + 1))
        row += 2
    return _Entry(_METHODS, "A statement of the models fitted")


def _add_tables(
    sheets: Sheets, subjects: Sequence[SubjectResults], tables: Mapping[str, pa.Table]
) -> list[_Entry]:
    """Add the varieties by trials and the result tables, as far as there is room."""
    names = [name for name, table in tables.items() if len(table) and not TABLES[name].arrow_only]
    series = [
        results
        for results in subjects
        if 1 < len(results.used_trials) <= _MOST_TRIAL_COLUMNS and results.overall
    ]
    cell_counts = {name: _filled_cells(tables[name]) for name in names}
    cell_counts[_BY_TRIAL] = sum(len(results[TRIAL_MEANS]) for results in series)
    with_room = _with_room(cell_counts)

    entries = []
    if _BY_TRIAL in with_room:
        for results in series:
            name = sheets.free_name(results.title, " by trial")
            sheets.table(name, by_trial(results))
            entries.append(_Entry(name, f"Varieties by trials: {results.title}"))
    for name in names:
        remark = None
        if name in with_room:
            _add_result_table(sheets, TABLES[name], Rows(tables[name]))
        else:
            remark = f"Not here: its {len(tables[name]):,} rows are in {name}.csv"
        entries.append(_Entry(name, TABLES[name].about, remark))
    return entries


def _filled_cells(table: pa.Table) -> int:
    return sum(len(column) - column.null_count for column in table.columns)


def _with_room(cell_counts: Mapping[str, int]) -> set[str]:
    """Return the sheets that fit into `MOST_CELLS`."""
    first = [name for name in _FIRST_SERVED if name in cell_counts]
    others = [name for name in cell_counts if name not in _FIRST_SERVED]
    others.sort(key=lambda name: cell_counts[name])
    kept = set()
    room = MOST_CELLS
    for name in first + others:
        if cell_counts[name] <= room:
            kept.add(name)
            room -= cell_counts[name]
    return kept


def _write_contents(sheets: Sheets, sheet: Worksheet, entries: Sequence[_Entry]) -> None:
    remarks = Column("Remark", [entry.remark for entry in entries])
    columns = [
        Column("Sheet", [entry.sheet for entry in entries]),
        Column("What it holds", [entry.about for entry in entries]),
        remarks,
    ]
    sheets.headings(sheet, 0, columns, len(entries))
    sheets.cells(sheet, 1, columns)
    if remarks.filled:
        limit = (
            f"Beside the variety lists, this workbook holds at most {MOST_CELLS:,} cells. "
            "The CSV files have all."
        )
        sheets.write(sheet, len(entries) + 2, 0, limit, bold=True)


def _add_result_table(sheets: Sheets, table: ResultTable, rows: Rows) -> None:
    """Add a table under the headings of its CSV file, without its empty columns."""
    sheet = sheets.add(table.name)
    names = [name for name in rows.table.column_names if rows.table[name].null_count < len(rows)]
    sheets.headings(sheet, 0, [_column(table, rows, name) for name in names], len(rows))
    top = 1
    # Each trait gets its own decimals.
    for of_trait in rows.groups("trait").values():
        sheets.cells(sheet, top, [_column(table, of_trait, name) for name in names])
        top += len(of_trait)


def _column(table: ResultTable, rows: Rows, name: str) -> Column:
    if table is TRIALS and name == "status":
        return Column(name, rows.texts(name), "status")
    if rows.table[name].type not in (NUMBER, COUNT):
        return Column(name, rows.texts(name))
    values = rows.numbers(name)
    if name in _P_VALUES:
        return Column(name, values, "p")
    if (table, name) in _MIXED_UNITS:
        return Column(name, values, "significant")
    has_fractions = (values[np.isfinite(values)] % 1).any()
    return Column(name, values, "fixed", decimals_for(values) + 1 if has_fractions else 0)
