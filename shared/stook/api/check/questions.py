"""A refusal as a question with answers to choose from, each of which edits the plan."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from stook._errors import InputError
from stook.api.check.previews import SheetPreview
from stook.api.check.roles import ROLE_WORDS
from stook.api.plan_edits import Edit
from stook.model.terms import quoted as in_term
from stook.readers.sheet import shortened

_REPEATS = {
    "mean": "Take their mean",
    "first": "Take the first",
    "last": "Take the last",
    "max": "Take the highest",
}
_ENCODINGS = {
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1257": "Baltic",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "gb18030": "Chinese",
    "cp932": "Japanese",
}
_FACTOR_ROLES = ("treatment", "trial", "site", "year", "rep", "block", "row", "column")
"""The roles that can tell apart the plots of one genotype."""

_Facts = Mapping[str, str]
_Sheets = Sequence[SheetPreview]


@dataclass(frozen=True)
class Answer:
    """One way to read the files."""

    label: str
    edits: Sequence[Edit]


@dataclass(frozen=True)
class Question:
    """What only the files' owner can say."""

    text: str
    answers: Sequence[Answer]


def question_for(error: InputError, sheets: _Sheets) -> Question | None:
    """Return the question that settles a refusal, or None if the file or plan must be mended."""
    ask = _QUESTIONS.get(error.reason)
    return ask(error.facts, sheets) if ask else None


def _answer(label: str, *edits: Edit) -> Answer:
    return Answer(label, edits)


def _ignoring(header: str) -> Answer:
    return _answer(f"Leave out the column '{header}'", Edit("add", ("input", "ignore"), header))


def _place(facts: _Facts) -> str:
    return f"{facts['file']}, line {facts['line']}, column '{facts['column']}'"


def _which_header(role: str, headers: Sequence[str]) -> Question:
    answers = [_answer(header, Edit("set", ("columns", role), header)) for header in headers]
    return Question(f"Which column holds the {ROLE_WORDS[role]}?", answers)


def _ambiguous_column(facts: _Facts, sheets: _Sheets) -> Question | None:
    if "candidates" in facts:
        return _which_header(facts["role"], json.loads(facts["candidates"]))
    if "traits" not in facts:
        return None
    traits = json.loads(facts["traits"])
    answers = [_answer(trait, Edit("set", ("traits",), [trait])) for trait in traits]
    return Question(f"Which trait do the standard errors in '{facts['column']}' go with?", answers)


def _no_genotype(facts: _Facts, sheets: _Sheets) -> Question | None:
    for sheet in sheets:
        if sheet.name == facts["file"] and len(sheet.columns) > 1:
            return _which_header("genotype", [column.header for column in sheet.columns])
    return None


def _ambiguous_number(facts: _Facts, sheets: _Sheets) -> Question:
    value = facts["value"]
    mark, other_mark = (",", ".") if "," in value else (".", ",")
    name = "comma" if mark == "," else "point"
    whole = value.replace(mark, "")
    answers = [
        _answer(f"The {name} marks the decimals", Edit("set", ("input", "decimal"), mark)),
        _answer(
            f"The {name} separates thousands, so it is {whole}",
            Edit("set", ("input", "decimal"), other_mark),
        ),
    ]
    return Question(f"{_place(facts)}: what does the {name} in {value} mean?", answers)


def _not_a_number(facts: _Facts, sheets: _Sheets) -> Question | None:
    if "word" not in facts:
        return None
    word = shortened(facts["word"])
    as_missing = Edit("add", ("input", "missing"), facts["word"])
    answers = [
        _answer(f"'{word}' means that there is no value, wherever it stands", as_missing),
        _ignoring(facts["column"]),
    ]
    return Question(f"{_place(facts)}: '{word}' is not a number. What should be done?", answers)


def _several_values(facts: _Facts, sheets: _Sheets) -> Question:
    answers = [
        _answer(label, Edit("set", ("input", "repeats"), rule)) for rule, label in _REPEATS.items()
    ]
    text = f"{_place(facts)}: a plot has several values. Which one counts?"
    return Question(text, [*answers, _ignoring(facts["column"])])


def _unknown_factor(facts: _Facts, sheets: _Sheets) -> Question:
    header = facts["column"]
    taken = {column.role for sheet in sheets for column in sheet.columns}
    answers = [
        _answer(f"It is the {ROLE_WORDS[role]}", Edit("set", ("columns", role), header))
        for role in _FACTOR_ROLES
        if role in ROLE_WORDS and role not in taken
    ]
    adjusting = Edit("add", ("stage1", "fixed"), in_term(header))
    answers += [
        _answer("Make a list for each of its levels", Edit("add", ("by",), header)),
        _answer("Make one list, adjusted for it", adjusting),
        _ignoring(header),
    ]
    text = f"Only the column '{header}' tells many of the plots apart. What is it?"
    return Question(text, answers)


def _encoding(facts: _Facts, sheets: _Sheets) -> Question:
    answers = [
        _answer(label, Edit("set", ("input", "encoding"), encoding))
        for encoding, label in _ENCODINGS.items()
    ]
    text = f"{facts['file']}, line {facts['line']}: in which alphabet is this file written?"
    return Question(text, answers)


def _absent(what: str, name: str, forgetting: Edit) -> Question:
    text = f"The plan names the {what} '{name}', which these files do not have. Go on without it?"
    return Question(text, [_answer(f"Take '{name}' out of the plan", forgetting)])


def _unknown_item(fact: str, key: str) -> Callable[[_Facts, _Sheets], Question]:
    """Return the question about an item of one of the plan's lists."""
    return lambda facts, sheets: _absent(fact, facts[fact], Edit("remove", (key,), facts[fact]))


def _unknown_trial(facts: _Facts, sheets: _Sheets) -> Question:
    return _absent("trial", facts["trial"], Edit("unset", ("stage1", "trials", facts["trial"])))


_QUESTIONS: dict[str, Callable[[_Facts, _Sheets], Question | None]] = {
    "AMBIGUOUS_COLUMN": _ambiguous_column,
    "AMBIGUOUS_NUMBER": _ambiguous_number,
    "BAD_ENCODING": _encoding,
    "NO_GENOTYPE_COLUMN": _no_genotype,
    "NOT_A_NUMBER": _not_a_number,
    "SEVERAL_VALUES": _several_values,
    "UNKNOWN_COLUMN_SEPARATES_PLOTS": _unknown_factor,
    "UNKNOWN_CONTROL": _unknown_item("control", "controls"),
    "UNKNOWN_TRAIT": _unknown_item("trait", "traits"),
    "UNKNOWN_TRIAL": _unknown_trial,
    "UNKNOWN_YEAR": _unknown_item("year", "years"),
}
