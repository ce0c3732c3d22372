"""Reading a column as numbers, and what to do about stray words, units and codes for "missing"."""

import numpy as np
import pyarrow.compute as pc

from stook._arrays import Floats
from stook._notes import Level, Note
from stook.readers.column import flags
from stook.readers.decimal_marks import NumberColumn, resolve_marks
from stook.readers.sheet import in_toml, quoted, shortened

_CODES_FOR_MISSING = (-9, -99, -999, -9999, 999, 9999, 99999)
_FAR = 3
"""A number this many times beyond the range of the others is taken to be of another kind."""


def read_values(column: NumberColumn, notes: list[Note]) -> Floats:
    """Return the number in each row, NaN where it is missing."""
    _refuse_words(column)
    numbers = resolve_marks(column, notes)
    _check_units(column, numbers, notes)
    _note_codes_for_missing(column, numbers, notes)
    return numbers[column.sheet.columns[column.header].codes]


def _refuse_words(column: NumberColumn) -> None:
    is_word = ~column.readings.numeric & ~column.readings.missing
    if not is_word.any():
        return
    rows = column.rows(is_word)
    word = in_toml(shortened(column.example(rows)))
    cause = (
        "is not a number. Correct it; or, if it means that there is no value, "
        f"write [input] missing = [{word}] in the plan; "
        f"or leave the column out with [input] ignore = [{in_toml(column.header)}]."
    )
    error = column.sheet.error(column.header, rows, cause, "NOT_A_NUMBER")
    error.facts["word"] = column.example(rows)
    raise error


def _check_units(column: NumberColumn, numbers: Floats, notes: list[Note]) -> None:
    """Accept one unit, if the numbers that have it are about as large as those that have none."""
    readings = column.readings
    if readings.units is None:
        return
    has_unit = flags(pc.not_equal(readings.units, "")) & readings.numeric
    units = pc.unique(readings.units.filter(has_unit)).to_pylist()
    if not units:
        return
    sizes = np.abs(numbers)
    unitless = sizes[~has_unit & readings.numeric]
    suspect = has_unit & flags(pc.not_equal(readings.units, units[0]))
    if not suspect.any() and unitless.any():
        is_far = (sizes > _FAR * unitless.max()) | (sizes < unitless.min() / _FAR)
        suspect = has_unit & (numbers != 0) & is_far
    if suspect.any():
        cause = (
            "may be in another unit than the rest of the column. "
            "Write them all as plain numbers in one unit."
        )
        raise column.sheet.error(column.header, column.rows(suspect), cause, "NOT_A_NUMBER")
    level: Level = "warning" if len(unitless) else "info"
    text = f"the unit {quoted(units)} after the number is passed over."
    rows = column.rows(has_unit)
    notes.append(column.sheet.note(level, "unit_in_cell", text, rows, column.header))


def _note_codes_for_missing(column: NumberColumn, numbers: Floats, notes: list[Note]) -> None:
    """Warn of -9, 999 and the like where they lie far from every other value."""
    for code in _CODES_FOR_MISSING:
        is_code = numbers == code
        if not is_code.any():
            continue
        others = numbers[~is_code & ~np.isnan(numbers)]
        if not len(others):
            continue
        stands_apart = others.min() >= 0 if code < 0 else _FAR * others.max() < code
        if stands_apart:
            text = (
                f"{code} is read as a value. "
                f'If it means missing, write [input] missing = ["{code}"] in the plan.'
            )
            rows = column.rows(is_code)
            notes.append(
                column.sheet.note("warning", "code_for_missing", text, rows, column.header)
            )
