"""Writing tables into a workbook's sheets. A label is always a string, never a formula or a link.

Rows and columns count from 0. Widths are in characters, and heights in points.
"""

import math
import re
from collections.abc import Sequence
from textwrap import wrap
from typing import Any, TypeAlias

import numpy as np

from stook.report.blocks import DASH, Column, Table
from stook.report.wording import fixed

# XlsxWriter's objects, which it gives no types.
Worksheet: TypeAlias = Any
Format: TypeAlias = Any

# Excel's rules for the name of a sheet.
_LONGEST_NAME = 31
_FORBIDDEN_IN_NAME = re.compile(r"[\[\]:*?/\\'\x00-\x1f\ufffe-\U0010ffff]")
_RESERVED_BY_EXCEL = "History"
_PAPER_A4 = 9

_BLUE = "#0b5a8a"
_GREY = "#59626b"
_RED = "#b5321b"
_STATUS_TINTS = {"ok": "#e2f3ed", "warning": "#fdf0cf", "excluded": "#fadfd8"}
_HEADING = {
    "bold": True,
    "font_color": "white",
    "bg_color": _BLUE,
    "text_wrap": True,
    "valign": "bottom",
}
_NUMBER_FORMATS = {
    "significant": "General",
    "chance": '[>99]">99";[<1]"<1";0',
    "p": "[<0.0001]0.0E+00;0.0000",
}

LINE_HEIGHT = 15
_MOST_HEADING_LINES = 4
_UPRIGHT_HEIGHT = 130
_NARROWEST = 5
_MOST_ROWS_ON_A_PAGE = 50
_FILTER_BUTTON_WIDTH = 5
_PADDING = 3
_NUMBER_WIDTH = 10
"""Of a number without fixed decimals."""
_WIDEST_COLUMN = 90
_FOOTER_WIDTH = 20
_CAUTION_WIDTH = 130
_MOST_MEASURED_LABELS = 1000
"""The first labels of a long column stand for all when its width is chosen."""
_MOST_FROZEN_CAUTIONS = 6
"""More lines of warnings, if they stayed in view, would leave no room on screen for the table."""


class Sheets:
    """The sheets of one workbook. `free_name` never gives one of the `reserved` names."""

    def __init__(self, book: Any, reserved: Sequence[str]) -> None:
        self._book = book
        self._taken = {name.lower() for name in [*reserved, _RESERVED_BY_EXCEL]}
        self._formats: dict[tuple[tuple[str, Any], ...], Format] = {}

    def free_name(self, wanted: str, suffix: str = "") -> str:
        """Return the nearest name that Excel allows and no other sheet has."""
        allowed = _FORBIDDEN_IN_NAME.sub("_", wanted)
        name = _with_ending(allowed, suffix)
        copy = 1
        while name.lower() in self._taken:
            copy += 1
            name = _with_ending(allowed, f"{suffix} ({copy})")
        self._taken.add(name.lower())
        return name

    def add(self, name: str) -> Worksheet:
        """Add an empty sheet that prints one page wide."""
        sheet = self._book.add_worksheet(name)
        sheet.set_landscape()
        sheet.set_paper(_PAPER_A4)
        sheet.fit_to_pages(1, 0)
        return sheet

    def write(self, sheet: Worksheet, row: int, column: int, words: str, **properties: Any) -> None:
        """Write one cell of text, with XlsxWriter's format `properties`."""
        _write_text(sheet, row, column, words, self._format(**properties))

    def headings(
        self, sheet: Worksheet, row: int, columns: Sequence[Column], row_count: int
    ) -> None:
        """Write a row of headings that stays in view and can filter the rows below it."""
        line_count = 1
        for index, column in enumerate(columns):
            align, indent = ("right", 2) if column.numeric else ("left", 1)
            self.write(sheet, row, index, column.heading, **_HEADING, align=align, indent=indent)
            width = _width(column)
            sheet.set_column(index, index, width)
            lines = wrap(column.heading, max(1, width - _FILTER_BUTTON_WIDTH))
            line_count = max(line_count, len(lines))
        # Not every spreadsheet program fits a row to its text.
        sheet.set_row(row, LINE_HEIGHT * min(line_count, _MOST_HEADING_LINES) + _PADDING)
        sheet.autofilter(row, 0, row + row_count, len(columns) - 1)
        sheet.freeze_panes(row + 1, _count_up_to_names(columns))
        sheet.repeat_rows(row)

    def cells(self, sheet: Worksheet, top: int, columns: Sequence[Column]) -> None:
        """Write the columns' values from the row `top` down."""
        for index, column in enumerate(columns):
            if column.numeric:
                self._numbers(sheet, top, index, column)
            else:
                self._labels(sheet, top, index, column)

    def table(
        self, name: str, table: Table, cautions: Sequence[str] = (), is_compact: bool = False
    ) -> None:
        """Add a sheet with a table as the report shows it, from its title to its notes.

        A compact one has the headings of its numbers upright, so that many fit across a page.
        """
        sheet = self.add(name)
        self.write(sheet, 0, 0, table.title, bold=True, font_size=15)
        self.write(sheet, 1, 0, table.lead, font_color=_GREY)
        caution_lines = []
        for words in cautions:
            caution_lines += wrap(words, _CAUTION_WIDTH, subsequent_indent="    ")
        for row, line in enumerate(caution_lines, 2):
            self.write(sheet, row, 0, line, bold=True, font_color=_RED)
        if not table.columns:
            return

        columns = list(table.columns)
        names_index = _count_up_to_names(columns) - 1
        if any(table.marks):
            columns.insert(names_index + 1, Column("Mark", list(table.marks)))
        group_row = 2 + len(caution_lines)
        heading_row = group_row + 1
        self._group_headings(sheet, group_row, columns)
        self.headings(sheet, heading_row, columns, len(table))
        if is_compact:
            self._upright_headings(sheet, heading_row, columns)
            sheet.fit_to_pages(1, 1 if len(table) <= _MOST_ROWS_ON_A_PAGE else 0)
        if len(caution_lines) > _MOST_FROZEN_CAUTIONS:
            sheet.freeze_panes(0, names_index + 1)
        # The footers' labels run on into the column of names.
        sheet.set_column(names_index, names_index, max(_width(columns[names_index]), _FOOTER_WIDTH))
        self.cells(sheet, heading_row + 1, columns)

        # An empty row keeps the footers out of the range that Excel sorts.
        footer_row = heading_row + len(table) + 2
        self._footers(sheet, footer_row, table.footers, columns)
        for row, note in enumerate(table.notes, footer_row + len(table.footers) + 1):
            self.write(sheet, row, 0, note, font_color=_GREY)

    def _upright_headings(self, sheet: Worksheet, row: int, columns: Sequence[Column]) -> None:
        for index, column in enumerate(columns):
            if column.numeric:
                upright = {"rotation": 90, "align": "center", "valign": "top"}
                self.write(sheet, row, index, column.heading, **(_HEADING | upright))
                sheet.set_column(index, index, max(_longest_value(column) + 1, _NARROWEST))
        sheet.set_row(row, _UPRIGHT_HEIGHT)

    def _group_headings(self, sheet: Worksheet, row: int, columns: Sequence[Column]) -> None:
        previous = ""
        for index, column in enumerate(columns):
            if column.group and column.group != previous:
                self.write(sheet, row, index, column.group, bold=True, font_color=_BLUE, left=1)
            previous = column.group

    def _numbers(self, sheet: Worksheet, top: int, index: int, column: Column) -> None:
        number_format = self._number_format(column)
        is_finite = np.isfinite(column.values)
        rows = top + np.arange(len(is_finite))
        values = column.values[is_finite].tolist()
        for row, value in zip(rows[is_finite].tolist(), values, strict=True):
            sheet.write_number(row, index, value, number_format)
        # In a spreadsheet an empty cell says as much as a dash.
        if column.absent not in ("", DASH):
            for row in rows[~is_finite].tolist():
                self.write(sheet, row, index, column.absent, align="right", shrink=True)

    def _labels(self, sheet: Worksheet, top: int, index: int, column: Column) -> None:
        indented = self._format(indent=1)
        for row, value in enumerate(column.values, top):
            if isinstance(value, bool):
                sheet.write_boolean(row, index, value)
            elif column.style == "status":
                self.write(sheet, row, index, value, indent=1, bg_color=_STATUS_TINTS[value])
            elif value:
                _write_text(sheet, row, index, value, indented)

    def _footers(
        self, sheet: Worksheet, top: int, labels: Sequence[str], columns: Sequence[Column]
    ) -> None:
        for offset, label in enumerate(labels):
            self.write(sheet, top + offset, 0, label, bold=True)
            for index, column in enumerate(columns):
                value = column.footer[offset] if column.footer else None
                if value is not None and math.isfinite(value):
                    sheet.write_number(
                        top + offset, index, value, self._number_format(column.of_footers)
                    )

    def _number_format(self, column: Column) -> Format:
        if column.style == "fixed":
            pattern = fixed(0, column.decimals)  # Excel's pattern for two decimals is "0.00".
        else:
            pattern = _NUMBER_FORMATS[column.style]
        return self._format(num_format=pattern, bold=column.strong)

    def _format(self, **properties: Any) -> Format:
        key = tuple(properties.items())
        if key not in self._formats:
            self._formats[key] = self._book.add_format(properties)
        return self._formats[key]


def _with_ending(name: str, ending: str) -> str:
    beginning = name[: _LONGEST_NAME - len(ending)].strip()
    return (beginning or "_") + ending


def _count_up_to_names(columns: Sequence[Column]) -> int:
    """Return the number of columns up to and with the rows' names, or 0 if they have none."""
    styles = [column.style for column in columns]
    return styles.index("name") + 1 if "name" in styles else 0


def _write_text(sheet: Worksheet, row: int, column: int, words: str, cell_format: Format) -> None:
    # XlsxWriter takes a string like this for ready-made XML. In pieces it is escaped as any other.
    if words.startswith("<r>") and words.endswith("</r>"):
        sheet.write_rich_string(row, column, words[0], words[1], words[2:], cell_format)
    else:
        sheet.write_string(row, column, words, cell_format)


def _width(column: Column) -> int:
    # A heading may wrap between words, into about two lines.
    longest_word = max(map(len, column.heading.split()), default=0)
    heading = max(len(column.heading) // 2, longest_word) + _FILTER_BUTTON_WIDTH
    return min(max(_longest_value(column) + _PADDING, heading), _WIDEST_COLUMN)


def _longest_value(column: Column) -> int:
    if not column.numeric:
        labels = column.values[:_MOST_MEASURED_LABELS]
        return max((len(str(label)) for label in labels if label), default=0)
    if column.style != "fixed":
        return _NUMBER_WIDTH
    largest = np.abs(column.values[np.isfinite(column.values)]).max(initial=0)
    return len(fixed(-largest, column.decimals))
