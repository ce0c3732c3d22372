"""Which columns are the traits."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from enum import Enum

import numpy as np

from stook._errors import InputError, suggestion
from stook._notes import Note
from stook.readers.column import count_groups
from stook.readers.names import find, folded, is_bookkeeping
from stook.readers.part import CellCounts, Part
from stook.readers.sheet import quoted
from stook.readers.variables import Variable, lookup

_EVIDENCE = 12
"""How many plots must repeat a value before that is taken for a rule."""


class _NoTrait(Enum):
    """Why a column is not a trait by default. The value completes "Not analysed, as"."""

    WORDS = "holding words"
    MOSTLY_WORDS = "holding more words than numbers"
    BOOKKEEPING = "being bookkeeping"
    ROW_COUNTER = "counting the rows"
    OF_GENOTYPES = "being the same on all plots of a genotype"
    OF_TRIALS = "being the same on all plots of a trial"


def named_traits(
    names: Sequence[str], parts: Sequence[Part], variables: Sequence[Variable]
) -> dict[str, Variable]:
    """Return the trait that each of the plan's names means."""
    traits: dict[str, Variable] = {}
    for name in names:
        trait = lookup(name, variables)
        if trait is None:
            raise _unknown_trait_error(name, parts, variables)
        traits[name] = trait
    return traits


def _unknown_trait_error(
    name: str, parts: Sequence[Part], variables: Sequence[Variable]
) -> InputError:
    for part in parts:
        for role, header in part.roles.headers.items():
            if name == role or find(name, [header]):
                message = f"'{name}' is the {role} column, and cannot be a trait."
                return InputError(message, "BAD_PLAN", key="traits")
    known = [variable.name for variable in variables if _counts(variable, parts).numbers]
    hint = suggestion(name, known) or f" The columns of numbers are: {quoted(known, 30) or 'none'}."
    return InputError(f"The trait '{name}' is not in the data.{hint}", "UNKNOWN_TRAIT", trait=name)


def default_traits(
    parts: Sequence[Part], variables: Sequence[Variable], notes: list[Note], has_others: bool
) -> list[Variable]:
    """Return the columns of numbers that look like measurements, with a note on the others.

    A column is one of numbers if at least half its cells are, so a stray word stops the run and
    does not hide a trait. There may be none only if the plan `has_others` of its own.
    """
    causes = {variable.name: _why_no_trait(variable, parts) for variable in variables}
    empty = {variable.name for variable in variables if not sum(_counts(variable, parts))}
    if not has_others and all(cause or name in empty for name, cause in causes.items()):
        # Better a doubtful trait than none: the fits will say what is wrong with it.
        for name, cause in causes.items():
            if cause in (_NoTrait.OF_GENOTYPES, _NoTrait.OF_TRIALS):
                causes[name] = None

    traits = []
    passed_over: dict[_NoTrait, list[str]] = defaultdict(list)
    for variable in variables:
        if cause := causes[variable.name]:
            passed_over[cause].append(variable.header)
        else:
            traits.append(variable)
    if not has_others and all(trait.name in empty for trait in traits):
        raise _no_trait_error(passed_over, empty)
    _note_passed_over(passed_over, notes)
    return sorted(traits, key=lambda trait: trait.name in empty)


def _not_analysed(cause: _NoTrait, headers: Sequence[str]) -> str:
    return f"Not analysed, as {cause.value}: {quoted(headers, 30)}."


def _no_trait_error(passed_over: Mapping[_NoTrait, list[str]], empty: set[str]) -> InputError:
    sentences = ["No column is a trait with values."]
    if empty:
        sentences.append(f"There are no values in {quoted(sorted(empty))}.")
    sentences += [_not_analysed(cause, headers) for cause, headers in passed_over.items()]
    sentences.append("Name a trait with --trait.")
    return InputError(" ".join(sentences), "NO_TRAIT")


def _note_passed_over(passed_over: Mapping[_NoTrait, list[str]], notes: list[Note]) -> None:
    advice = "To analyse one, name it with --trait or under traits in the plan."
    sentences = {cause: _not_analysed(cause, headers) for cause, headers in passed_over.items()}
    if _NoTrait.MOSTLY_WORDS in sentences:
        message = f"{sentences.pop(_NoTrait.MOSTLY_WORDS)} {advice}"
        notes.append(Note("warning", "unused_columns", message))
    if sentences:
        message = " ".join(sentences.values())
        if set(sentences) != {_NoTrait.WORDS}:
            message += f" {advice}"
        notes.append(Note("info", "unused_columns", message))


def _counts(variable: Variable, parts: Sequence[Part]) -> CellCounts:
    counts = [parts[index].cell_counts(header) for index, header in variable.headers.items()]
    return CellCounts(
        numbers=sum(count.numbers for count in counts), words=sum(count.words for count in counts)
    )


def _why_no_trait(variable: Variable, parts: Sequence[Part]) -> _NoTrait | None:
    columns = [(parts[index], header) for index, header in variable.headers.items()]
    is_declared = variable.is_declared_trait(parts)
    if not is_declared and any(_is_bookkeeping(part, header) for part, header in columns):
        return _NoTrait.BOOKKEEPING
    numbers, words = _counts(variable, parts)
    if words > numbers:
        return _NoTrait.MOSTLY_WORDS if numbers else _NoTrait.WORDS
    if is_declared:
        return None
    if all(_counts_rows(part, header) for part, header in columns):
        return _NoTrait.ROW_COUNTER
    if all(_describes(part, header, ["genotype"]) for part, header in columns):
        return _NoTrait.OF_GENOTYPES
    if all(_describes(part, header, ["trial", "site", "year"]) for part, header in columns):
        return _NoTrait.OF_TRIALS
    return None


def _is_bookkeeping(part: Part, header: str) -> bool:
    if part.sheet.measured is not None or header in part.roles.rivals or is_bookkeeping(header):
        return True
    # Alone, y is a statistician's response; beside x it is a position.
    return folded(header) in ("x", "y") and {"x", "y"} <= set(map(folded, part.sheet.columns))


def _counts_rows(part: Part, header: str) -> bool:
    numbers = part.readings(header).point
    if len(numbers) != len(part.sheet) or len(numbers) < _EVIDENCE or numbers.min() not in (0, 1):
        return False
    return np.array_equal(np.sort(numbers), numbers.min() + np.arange(len(numbers)))


def _describes(part: Part, header: str, roles: list[str]) -> bool:
    """Return whether a column varies, but never among the plots that agree in `roles`."""
    column = part.sheet.columns[header]
    is_present = ~part.readings(header).missing
    role_headers = [part.roles.headers[role] for role in roles if role in part.roles.headers]
    keys = [part.sheet.columns[role_header] for role_header in role_headers]
    most_levels = np.prod([float(len(key.values)) for key in keys])
    if not keys or not 1 < is_present.sum() <= most_levels:
        return False
    rows = np.flatnonzero(is_present[column.codes])
    key_codes = [key.codes[rows] for key in keys]
    levels = count_groups(key_codes, len(rows))
    if len(rows) - levels < _EVIDENCE:
        return False
    return count_groups([*key_codes, column.codes[rows]], len(rows)) == levels
