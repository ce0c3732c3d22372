"""A refusal as a question with answers to choose from, each of which edits the plan."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from stook._errors import InputError
from stook.analyses.plan import Plan
from stook.api.check.previews import SheetPreview
from stook.api.check.roles import ROLE_WORDS
from stook.api.plan_edits import Edit, edited, plan_keys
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


@dataclass(frozen=True)
class _Case:
    facts: Mapping[str, str]
    plan: Plan
    sheets: Sequence[SheetPreview]

    @property
    def place(self) -> str:
        return f"{self.facts['file']}, line {self.facts['line']}, column '{self.facts['column']}'"


def question_for(error: InputError, plan: Plan, sheets: Sequence[SheetPreview]) -> Question | None:
    """Return the question that settles a refusal, or None if the file or plan must be mended."""
    ask = _QUESTIONS.get(error.reason)
    question = ask(_Case(error.facts, plan, sheets)) if ask else None
    if question is None:
        return None
    answers = [answer for answer in question.answers if _changes(plan, answer)]
    return Question(question.text, answers) if answers else None


def _changes(plan: Plan, answer: Answer) -> bool:
    """Return whether an answer gives another valid plan. If not, it could settle nothing."""
    try:
        return edited(plan, answer.edits) != plan
    except InputError:
        return False


def _answer(label: str, *edits: Edit) -> Answer:
    return Answer(label, edits)


def _ignoring(header: str) -> Answer:
    return _answer(f"Leave out the column '{header}'", Edit("add", ("input", "ignore"), header))


def _which_header(role: str, headers: Sequence[str]) -> Question:
    answers = [_answer(header, Edit("set", ("columns", role), header)) for header in headers]
    return Question(f"Which column holds the {ROLE_WORDS[role]}?", answers)


def _ambiguous_column(case: _Case) -> Question | None:
    if "candidates" in case.facts:
        return _which_header(case.facts["role"], json.loads(case.facts["candidates"]))
    if "traits" not in case.facts:
        return None
    traits = json.loads(case.facts["traits"])
    answers = [_answer(trait, Edit("set", ("traits",), [trait])) for trait in traits]
    return Question(
        f"Which trait do the standard errors in '{case.facts['column']}' go with?", answers
    )


def _no_genotype(case: _Case) -> Question | None:
    for sheet in case.sheets:
        if sheet.name == case.facts["file"] and len(sheet.columns) > 1:
            return _which_header("genotype", [column.header for column in sheet.columns])
    return None


def _ambiguous_number(case: _Case) -> Question:
    value = case.facts["value"]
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
    return Question(f"{case.place}: what does the {name} in {value} mean?", answers)


def _not_a_number(case: _Case) -> Question | None:
    if "word" not in case.facts:
        return None
    word = shortened(case.facts["word"])
    as_missing = Edit("add", ("input", "missing"), case.facts["word"])
    answers = [
        _answer(f"'{word}' means that there is no value, wherever it stands", as_missing),
        _ignoring(case.facts["column"]),
    ]
    return Question(f"{case.place}: '{word}' is not a number. What should be done?", answers)


def _several_values(case: _Case) -> Question:
    answers = [
        _answer(label, Edit("set", ("input", "repeats"), rule)) for rule, label in _REPEATS.items()
    ]
    text = f"{case.place}: a plot has several values. Which one counts?"
    return Question(text, [*answers, _ignoring(case.facts["column"])])


def _unknown_factor(case: _Case) -> Question:
    header = case.facts["column"]
    taken = {column.role for sheet in case.sheets for column in sheet.columns}
    answers = [
        _answer(f"It is the {ROLE_WORDS[role]}", Edit("set", ("columns", role), header))
        for role in _FACTOR_ROLES
        if role not in taken
    ]
    adjusting = Edit("add", ("stage1", "fixed"), in_term(header))
    answers += [
        _answer("Make a list for each of its levels", Edit("add", ("by",), header)),
        _answer("Make one list, adjusted for it", adjusting),
        _ignoring(header),
    ]
    text = f"Only the column '{header}' tells many of the plots apart. What is it?"
    return Question(text, answers)


def _encoding(case: _Case) -> Question:
    answers = [
        _answer(label, Edit("set", ("input", "encoding"), encoding))
        for encoding, label in _ENCODINGS.items()
    ]
    text = (
        f"{case.facts['file']}, line {case.facts['line']}: in which alphabet is this file written?"
    )
    return Question(text, answers)


def _absent(what: str, case: _Case, *edits: Edit, also: str = "") -> Question:
    name = case.facts[what]
    text = f"The plan names the {what} '{name}', which these files do not have. Go on without it?"
    return Question(text, [Answer(f"Take '{name}' out of the plan{also}", edits)])


def _unknown_column(case: _Case) -> Question | None:
    header = case.facts.get("column")
    if header is None:
        return None
    edits = [Edit("remove", ("input", "ignore"), header), Edit("remove", ("by",), header)]
    for role, planned in case.plan.columns.by_role().items():
        if planned == header:
            edits.append(Edit("unset", ("columns", role)))
    return _absent("column", case, *edits)


def _unknown_control(case: _Case) -> Question:
    return _absent("control", case, Edit("remove", ("controls",), case.facts["control"]))


def _unknown_year(case: _Case) -> Question:
    year = case.facts["year"]
    edits = [Edit("remove", ("years",), year), Edit("unset", ("controls_by_year", year))]
    return _absent("year", case, *edits)


def _unknown_trial(case: _Case) -> Question:
    return _absent("trial", case, Edit("unset", ("stage1", "trials", case.facts["trial"])))


def _unknown_trait(case: _Case) -> Question:
    trait = case.facts["trait"]
    keys = plan_keys(case.plan)
    edits = [Edit("remove", ("traits",), trait), Edit("unset", ("trait", trait))]
    for key in ("rules", "set_aside"):
        about_it = [entry for entry in keys.get(key) or () if entry.get("trait") == trait]
        edits += [Edit("remove", (key,), entry) for entry in about_it]
    has_rules = any(rule.trait == trait for rule in case.plan.rules or ())
    return _absent("trait", case, *edits, also=", with its rules" if has_rules else "")


_QUESTIONS: dict[str, Callable[[_Case], Question | None]] = {
    "AMBIGUOUS_COLUMN": _ambiguous_column,
    "AMBIGUOUS_NUMBER": _ambiguous_number,
    "BAD_ENCODING": _encoding,
    "NO_GENOTYPE_COLUMN": _no_genotype,
    "NO_SUCH_COLUMN": _unknown_column,
    "NOT_A_NUMBER": _not_a_number,
    "SEVERAL_VALUES": _several_values,
    "UNKNOWN_COLUMN_SEPARATES_PLOTS": _unknown_factor,
    "UNKNOWN_CONTROL": _unknown_control,
    "UNKNOWN_TRAIT": _unknown_trait,
    "UNKNOWN_TRIAL": _unknown_trial,
    "UNKNOWN_YEAR": _unknown_year,
}
