"""A check's findings as plain values, for a page to show."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from stook._errors import InputError
from stook.analyses.diagnosis.kinds import gravity
from stook.analyses.expand import Source, read_for_plan
from stook.analyses.plan import Plan
from stook.analyses.subjects import labels_in, reported_genotypes
from stook.api.check.previews import Previews, SheetPreview, previews
from stook.api.check.questions import Question, question_for
from stook.api.check.summary import Checked, check
from stook.api.check.text import check_text
from stook.readers.plots import InputFile

MOST_TRIALS = 200
MOST_OF_A_KIND = 10


@dataclass(frozen=True)
class TraitSummary:
    """A trait that the plan analyses."""

    name: str
    values: int
    missing: int
    lowest: float | None
    highest: float | None


@dataclass(frozen=True)
class PossibleTrait:
    """A trait that the plan could analyse."""

    name: str
    key: str
    """Its name under the plan's `trait`, which may be spelt in another way."""


@dataclass(frozen=True)
class TrialSummary:
    """A trial's size and design."""

    name: str
    levels: str
    """Of the plan's `by`, in words."""
    plots: int
    genotypes: int
    replicates: int
    design: str
    has_positions: bool


@dataclass(frozen=True)
class Remarks:
    """The notes of one kind."""

    reason: str
    is_warning: bool
    count: int
    messages: Sequence[str]
    """The first `MOST_OF_A_KIND`."""


@dataclass(frozen=True)
class Contents:
    """What the files hold."""

    plots: int
    traits: Sequence[TraitSummary]
    trials: Sequence[TrialSummary]
    """The first `MOST_TRIALS`."""
    trial_count: int
    remarks: Sequence[Remarks]
    """The gravest first."""
    controls: Sequence[str]
    possible_traits: Sequence[PossibleTrait]
    genotypes: Sequence[str]
    years: Sequence[str]
    """All that the files have, whichever the plan keeps."""
    text: str
    """What `stook check` prints."""


@dataclass(frozen=True)
class Refusal:
    """Why the files and the plan cannot be run as they are."""

    reason: str
    message: str
    question: Question | None


@dataclass(frozen=True)
class Findings:
    """A file that cannot be read has a refusal and no contents. A plan that cannot run has both."""

    sheets: Sequence[SheetPreview]
    sheet_count: int
    contents: Contents | None
    refusal: Refusal | None


def look_over(sources: Sequence[Source], plan: Plan, files: Mapping[str, InputFile]) -> Findings:
    """Check the files. Bad input is a finding, and is not raised."""
    seen = previews(sources, plan)
    contents = None
    try:
        checked = check(sources, plan, files)
        error = checked.refusal
        contents = _contents(checked, plan, _all_years(checked, sources, plan), seen)
    except InputError as raised:
        error = raised
    refusal = None
    if error is not None:
        refusal = Refusal(error.reason, error.message, question_for(error, plan, seen.sheets))
    return Findings(seen.sheets, seen.sheet_count, contents, refusal)


def _all_years(checked: Checked, sources: Sequence[Source], plan: Plan) -> pa.Table:
    """Return the plots with those of the years that the plan leaves out."""
    if plan.years is None and plan.last_years is None:
        return checked.plots.table
    plots, _ = read_for_plan(sources, plan)
    return plots.table


def _contents(checked: Checked, plan: Plan, all_years: pa.Table, seen: Previews) -> Contents:
    plots = checked.plots
    trials = _trials(checked)
    keys = dict(zip(checked.plan.trait, plan.trait, strict=True))
    possible = dict.fromkeys([*plots.traits, *keys, *seen.measurements])
    years = []
    if "year" in all_years.column_names:
        years = labels_in(all_years["year"])
    return Contents(
        plots=len(plots.table),
        traits=[_trait(name, plots.table[name]) for name in plots.traits],
        trials=trials[:MOST_TRIALS],
        trial_count=len(trials),
        remarks=_remarks(checked),
        controls=checked.plan.controls or (),
        possible_traits=[PossibleTrait(name, keys.get(name, name)) for name in possible],
        genotypes=reported_genotypes(all_years),
        years=years,
        text=check_text(checked),
    )


def _trait(name: str, values: pa.ChunkedArray) -> TraitSummary:
    return TraitSummary(
        name=name,
        values=len(values) - values.null_count,
        missing=values.null_count,
        lowest=pc.min(values).as_py(),
        highest=pc.max(values).as_py(),
    )


def _trials(checked: Checked) -> list[TrialSummary]:
    return [
        TrialSummary(
            name=layout.trial,
            levels=levels,
            plots=int(layout.plots),
            genotypes=layout.genotypes,
            replicates=layout.replicates,
            design=layout.design,
            has_positions=layout.field is not None,
        )
        for levels, layouts in checked.layouts.items()
        for layout in layouts
    ]


def _remarks(checked: Checked) -> list[Remarks]:
    by_kind: dict[tuple[str, str], list[str]] = defaultdict(list)
    for note in checked.notes:
        by_kind[note.reason, note.level].append(note.message)
    remarks = [
        Remarks(reason, level == "warning", len(messages), messages[:MOST_OF_A_KIND])
        for (reason, level), messages in by_kind.items()
    ]
    return sorted(remarks, key=lambda alike: gravity(alike.reason))
