"""Columns of labels: missing cells, spellings of one label, and the words for kinds of plot."""

import re
import unicodedata
from collections import defaultdict

import numpy as np
import pyarrow.compute as pc

from stook._arrays import Bools
from stook._notes import Level, Note
from stook.readers.column import Column, count_groups, flags
from stook.readers.limits import MAX_LABEL, MAX_TRIALS, check_count
from stook.readers.names import NAMED_ROLES
from stook.readers.numbers import MISSING
from stook.readers.sheet import Sheet, quoted

YES = r"yes|y|true|t|1(\.0)?|x|ja|j|wahr|oui|si|sí"
NO = r"no|n|false|f|0(\.0)?|nein|falsch|non"
CONTROL = (
    r"((local|standard|resistant|susceptible) )?"
    r"(check|control|chk|standard|kontrolle|témoin|testigo)s?( ?(entry|\d+))?\.?"
    r"|c|yes|y|true|1(\.0)?|x|ja|wahr"
)
_FILLER = r"(filler|fill|border|guard|füllsorte)s?( entry)?\.?"
_TEST_ENTRY = rf"(test|entry|new|candidate|line)( entry)?\.?|t|{NO}"
ANY_ENTRY_TYPE = f"{CONTROL}|{_FILLER}|{_TEST_ENTRY}"
_DATE = r"(19|20)\d\d-[01]\d-[0-3]\d"
_FULL_WIDTH_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def read_labels(
    sheet: Sheet, role: str | None, header: str, has_value: Bools, notes: list[Note]
) -> Column:
    """Return the labels of a role, or of a further column if `role` is None; "" where missing.

    `has_value` says which rows have a value of some trait.
    """
    _check_limits(sheet, role, header)
    if role == "entry_type":
        return _entry_types(sheet, header, notes)
    if role == "exclude":
        return _exclusions(sheet, header)
    column = _without_missing_marks(sheet, role, header, has_value, notes)
    if role == "genotype":
        _note_dates(sheet, header, column, notes)
    if role in NAMED_ROLES:
        return column
    # A spreadsheet may have written the year 2021 as 2,021, row 1.5 as 1,5 and block 3 as 3.0.
    if role == "year":
        column = column.substituted(r"^([12])[.,' ](\d{3})$", r"\1\2")
    if role in ("row", "column"):
        column = column.substituted(r"^(-?\d+),(\d\d?)$", r"\1.\2")
    return column.substituted(r"^(-?\d+)[.,]0+$", r"\1")


def _check_limits(sheet: Sheet, role: str | None, header: str) -> None:
    column = sheet.columns[header]
    if role in ("trial", "site", "year", "zone"):
        check_count(f"{sheet.name}, column '{header}',", len(column.values), MAX_TRIALS, f"{role}s")
    too_long = pc.greater(pc.utf8_length(column.values), MAX_LABEL)
    if too_long.true_count:
        cause = f"is past the limit of {MAX_LABEL} characters for a label."
        raise sheet.error(header, flags(too_long)[column.codes], cause, "LIMIT_EXCEEDED")


def _note_dates(sheet: Sheet, header: str, genotype: Column, notes: list[Note]) -> None:
    is_date = genotype.matches(_DATE)
    if is_date.any():
        example = genotype.first_in(is_date)
        text = f"'{example}' is a date. Has a spreadsheet changed a name such as 3-16?"
        notes.append(sheet.note("warning", "label_is_date", text, is_date, header))


def _without_missing_marks(
    sheet: Sheet, role: str | None, header: str, has_value: Bools, notes: list[Note]
) -> Column:
    """Empty the marks for "missing", but keep one that is on as many measured plots as a label."""
    column = sheet.columns[header]
    is_mark = column.matches(MISSING)
    if not is_mark.any():
        return column
    measured_plots = np.bincount(column.codes[has_value], minlength=len(column.values))
    label_codes = np.unique(column.codes[~is_mark])
    usual_plots = np.median(measured_plots[label_codes]) if len(label_codes) else 0
    kept = set()
    for code in np.unique(column.codes[is_mark]):
        mark = column.values[code].as_py()
        rows = column.codes == code
        needed_plots = max(1, usual_plots / 2, rows.sum() / 2)
        if measured_plots[code] >= needed_plots and _could_be_label(mark, role, column):
            kept.add(mark)
            text = (
                f"'{mark}' is kept as a label, as it has values like any other. "
                "If it is none, empty the cells."
            )
            level: Level = "warning" if role == "genotype" else "info"
            notes.append(sheet.note(level, "missing_mark_as_label", text, rows, header))
    return column.put(is_mark & ~column.is_in(kept), "")


def _could_be_label(mark: str, role: str | None, column: Column) -> bool:
    """Return whether a mark could be a name such as NA, or a level such as `-` among words."""
    if role is None or role == "treatment":
        return mark != "" and not column.matches(r"[\d.,]+").any()
    return role in NAMED_ROLES and mark.isalpha()


def narrowed(column: Column) -> Column:
    """Return a column with the full-width letters of East Asian keyboards as ordinary ones."""
    return column.mapped(lambda word: word.translate(_FULL_WIDTH_TO_ASCII))


def _entry_types(sheet: Sheet, header: str, notes: list[Note]) -> Column:
    """Return "control" or "filler" for each row, or "" for a test entry."""
    column = narrowed(sheet.columns[header])
    is_control = column.matches(CONTROL)
    is_filler = column.matches(_FILLER)
    unknown = ~(is_control | is_filler | column.matches(_TEST_ENTRY) | column.matches(MISSING))
    if unknown.any():
        words = quoted(column.take(unknown).labels(), 5)
        text = f"{words} marks no check, control or filler, so is a test entry."
        notes.append(sheet.note("info", "entry_type", text, unknown, header))
    return Column.constant("", len(sheet)).put(is_control, "control").put(is_filler, "filler")


def _exclusions(sheet: Sheet, header: str) -> Column:
    """Return "yes" for each row that is to be left out, and "" for the others."""
    column = sheet.columns[header]
    is_excluded = column.matches(f"{YES}|excluded?|discard(ed)?|omit(ted)?")
    is_kept = column.matches(f"{NO}|{MISSING}|keep|ok|included?")
    unknown = ~is_excluded & ~is_kept
    if unknown.any():
        cause = "is neither yes, true, 1 or x, nor empty, no, false or 0. Write one of those."
        raise sheet.error(header, unknown, cause, "BAD_VALUE")
    return Column.constant("", len(sheet)).put(is_excluded, "yes")


def one_spelling_of_seasons(years: Column, notes: list[Note]) -> Column:
    """Return 2021/2022 and 2021-22 as 2021/22, if some season is spelled in several ways."""
    respelled = years.substituted(r"^(\d{4}) ?[/–-] ?(?:\d\d)?(\d\d)$", r"\1/\2")
    if count_groups([respelled], len(years)) == count_groups([years], len(years)):
        return years
    message = "A season is spelled in several ways; each is read as in 2021/22."
    notes.append(Note("info", "season_spelling", message))
    return respelled


def look_alikes(column: Column, numbers: bool = False) -> list[list[str]]:
    """Return the sets of labels that differ only in case, spaces or a last full stop.

    With `numbers`, 1, 01 and 1.0 are alike too.
    """
    alike = defaultdict(list)
    for label in column.labels():
        key = "".join(unicodedata.normalize("NFKC", label).split()).casefold().rstrip(".")
        if numbers:
            key = re.sub(r"^0*(\d+?)(\.0+)?$", r"\1", key)
        alike[key].append(label)
    return sorted(sorted(labels) for labels in alike.values() if len(labels) > 1)
