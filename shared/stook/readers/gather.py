"""Reading the cells of every part, as numbers or as labels, into one set of records."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from stook._arrays import Bools, Floats
from stook._errors import InputError
from stook._notes import Note
from stook.readers.column import Column
from stook.readers.labels import read_labels
from stook.readers.limits import check_shape
from stook.readers.part import Part
from stook.readers.plots import ROLES
from stook.readers.records import Records
from stook.readers.sheet import quoted
from stook.readers.variables import Variable


def gather(
    parts: Sequence[Part],
    traits: Sequence[Variable],
    further: Mapping[str, Variable],
    notes: list[Note],
) -> Records:
    """Return the rows of all the parts, with their roles, `traits` and `further` columns."""
    sizes = [len(part.sheet) for part in parts]
    check_shape("The input, with a column for each trait,", sum(sizes), len(traits))
    starts = np.cumsum([0, *sizes])
    part = np.repeat(np.arange(len(parts), dtype=np.int32), sizes)
    row = np.arange(sum(sizes)) - starts[part]

    values = {trait.name: _numbers(parts, trait.headers, notes) for trait in traits}
    se_headers = _role_headers(parts, "se")
    se = _numbers(parts, se_headers, notes) if se_headers else None
    records = Records(parts, part, row, labels={}, traits=traits, values=values, se=se)
    for index, header in se_headers.items():
        _check_standard_errors(records, index, header)

    has_value = np.split(records.has_value(), starts[1:-1])
    labels = {}
    for role in ROLES:
        headers = _role_headers(parts, role)
        if headers and role != "se":
            labels[role] = _labels(parts, role, headers, has_value, notes)
    for name, variable in further.items():
        labels[name] = _labels(parts, None, variable.headers, has_value, notes)
    return replace(records, labels=labels)


def _role_headers(parts: Sequence[Part], role: str) -> dict[int, str]:
    """Return a role's header in each part that has the role."""
    return {
        index: part.roles.headers[role]
        for index, part in enumerate(parts)
        if role in part.roles.headers
    }


def _numbers(parts: Sequence[Part], headers: Mapping[int, str], notes: list[Note]) -> Floats:
    starts = np.cumsum([0, *(len(part.sheet) for part in parts)])
    numbers = np.full(starts[-1], np.nan)
    for index, header in headers.items():
        numbers[starts[index] : starts[index + 1]] = parts[index].numbers(header, notes)
    return numbers


def _labels(
    parts: Sequence[Part],
    role: str | None,
    headers: Mapping[int, str],
    has_value: Sequence[Bools],
    notes: list[Note],
) -> Column:
    """Return the labels of a role, or of a further column if `role` is None."""
    columns = [Column.constant("", len(part.sheet)) for part in parts]
    for index, header in headers.items():
        part = parts[index]
        if role is None and _holds_only_numbers(part, header):
            columns[index] = _numbers_as_text(part, header, notes)
        else:
            columns[index] = read_labels(part.sheet, role, header, has_value[index], notes)
    return Column.joined(columns)


def _holds_only_numbers(part: Part, header: str) -> bool:
    counts = part.cell_counts(header)
    return counts.numbers > 0 and counts.words == 0


def _numbers_as_text(part: Part, header: str, notes: list[Note]) -> Column:
    """Return a column of numbers with decimal points. Whole numbers such as 007 keep their form."""
    column = part.sheet.columns[header]
    missing = part.readings(header).missing[column.codes]
    if (column.matches(r"-?\d+(\.0)?") | missing).all():
        return column.put(missing, "").substituted(r"\.0$", "")
    numbers = part.numbers(header, notes)
    return Column.of(pa.array(numbers, mask=np.isnan(numbers)).cast(pa.string()))


def _check_standard_errors(records: Records, index: int, header: str) -> None:
    """Refuse standard errors that are not positive, or that could belong to several traits."""
    assert records.se is not None
    sheet = records.parts[index].sheet
    in_part = records.part == index
    not_positive = (records.se[in_part] <= 0) & records.has_value()[in_part]
    if not_positive.any():
        cause = "cannot be a standard error, which is above zero."
        raise sheet.error(header, not_positive, cause, "BAD_VALUE")
    traits = [
        name for name, values in records.values.items() if not np.isnan(values[in_part]).all()
    ]
    is_long_form = bool(sheet.cell_lines)
    if len(traits) > 1 and not is_long_form:
        message = (
            f"{sheet.name}: the standard errors in column '{header}' can belong to only one of "
            f"{quoted(traits)}. Name that one with --trait, "
            "or give the means in the long form (trait, value, se)."
        )
        facts = {"column": header, "traits": json.dumps(traits)}
        raise InputError(message, "AMBIGUOUS_COLUMN", file=sheet.name, **facts)
