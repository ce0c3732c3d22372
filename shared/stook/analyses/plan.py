"""The plan: frozen data that says what to analyse and how."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, PlainSerializer, model_validator

from stook._errors import InputError
from stook._options import IsFile, IsTerm, Options, marked, only_set_keys, overlaid
from stook.analyses.decisions.options import Rule
from stook.analyses.genomics.options import GwasOptions, PredictionOptions
from stook.analyses.influence.options import InfluenceOptions
from stook.analyses.series.options import SeriesOptions
from stook.analyses.set_aside import SetAside
from stook.analyses.stability.options import StabilityOptions
from stook.analyses.traits.options import TraitOptions
from stook.analyses.trend.options import TrendOptions
from stook.analyses.trial.options import Stage1Options
from stook.analyses.validation.options import CvOptions
from stook.model.terms import Term, parse_term
from stook.readers.markers.options import MarkerOptions
from stook.readers.options import ColumnOptions, InputOptions

_Described = Annotated[dict[str, TraitOptions], PlainSerializer(only_set_keys)]
_Controls = Annotated[tuple[str, ...], Field(min_length=1)]


class Plan(Options):
    """What to analyse and how. Every key is optional, and a table asks for its analysis."""

    traits: tuple[str, ...] | None = Field(None, min_length=1)
    controls: tuple[str, ...] | None = None
    alpha: float = Field(0.05, gt=0, lt=1)
    years: tuple[str, ...] | None = Field(None, min_length=1)
    last_years: int | None = Field(None, ge=1, le=1000)
    by: tuple[str, ...] = ()
    method: Literal["stage-wise", "single-stage"] = "stage-wise"
    seed: int = Field(1, ge=0, lt=2**31)
    reference_treatment: str | None = None
    columns: ColumnOptions = Field(default_factory=ColumnOptions)
    input: InputOptions = Field(default_factory=InputOptions)
    stage1: Stage1Options = Field(default_factory=Stage1Options)
    stage2: SeriesOptions = Field(default_factory=SeriesOptions)
    stage3: SeriesOptions | None = None
    markers: MarkerOptions | None = None
    gwas: GwasOptions | None = None
    prediction: PredictionOptions | None = None
    stability: StabilityOptions | None = None
    trend: TrendOptions | None = None
    cv: CvOptions | None = None
    trait: _Described = Field(default_factory=dict)
    controls_by_year: dict[str, _Controls] = Field(default_factory=dict)
    set_aside: tuple[SetAside, ...] = Field((), max_length=1000)
    rules: tuple[Rule, ...] | None = Field(None, min_length=1, max_length=200)
    influence: InfluenceOptions | None = None

    @model_validator(mode="after")
    def _one_choice_of_years(self) -> "Plan":
        if self.years is not None and self.last_years is not None:
            raise InputError(
                "Give 'years' or 'last_years', not both.", "BAD_PLAN", key="last_years"
            )
        return self


def description(plan: Plan, trait: str) -> TraitOptions:
    """Return what the plan says of a trait."""
    return plan.trait.get(trait) or TraitOptions()


def for_trait(plan: Plan, trait: str) -> Plan:
    """Return the plan with a trait's own keys of stages 1 and 2 laid over it."""
    described = description(plan, trait)
    changes: dict[str, Options] = {}
    if described.stage1 is not None:
        changes["stage1"] = overlaid(plan.stage1, described.stage1)
    if described.stage2 is not None:
        changes["stage2"] = overlaid(plan.stage2, described.stage2)
    return plan.model_copy(update=changes)


_AnyOptions = TypeVar("_AnyOptions", bound=Options)


def _rewritten(options: _AnyOptions, marker: type, change: Callable[[str], str]) -> _AnyOptions:
    """Return `options` with `change` applied to each string, however deep, in a `marker` field."""

    def visit(value: Any, is_marked: bool) -> Any:
        if isinstance(value, Options):
            return _rewritten(value, marker, change)
        if isinstance(value, tuple):
            return tuple(visit(item, is_marked) for item in value)
        if isinstance(value, dict):
            return {key: visit(item, is_marked) for key, item in value.items()}
        return change(value) if is_marked and isinstance(value, str) else value

    changes = {
        name: visit(getattr(options, name), marked(field, marker))
        for name, field in type(options).model_fields.items()
        if name in options.model_fields_set
    }
    return options.model_copy(update=changes)


def _marked_texts(options: Options, marker: type) -> tuple[str, ...]:
    """Return the strings in the `marker` fields, each once."""
    texts = []

    def collect(text: str) -> str:
        texts.append(text)
        return text

    _rewritten(options, marker, collect)
    return tuple(dict.fromkeys(texts))


def file_names(plan: Plan) -> tuple[str, ...]:
    """Return the files that the plan names."""
    return _marked_texts(plan, IsFile)


def with_files(plan: Plan, change: Callable[[str], str]) -> Plan:
    """Return the plan with each file name replaced."""
    return _rewritten(plan, IsFile, change)


def _terms(options: Options) -> list[Term]:
    return [parse_term(text) for text in _marked_texts(options, IsTerm) if text != "residual"]


def term_columns(options: Options) -> tuple[str, ...]:
    """Return the columns that the terms in a plan, or in a part of it, use."""
    return tuple(dict.fromkeys(name for term in _terms(options) for name in term.columns))


def term_wrappers(options: Options) -> set[str]:
    """Return the functions, such as `kin`, that those terms use."""
    return {piece.wrapper for term in _terms(options) for piece in term.pieces if piece.wrapper}


def in_role_names(plan: Plan, roles: dict[str, str]) -> Plan:
    """Return the plan with each header, in terms and in `by`, replaced by `roles[header]`."""
    renamed = _rewritten(plan, IsTerm, lambda text: str(parse_term(text).renamed(roles)))
    return renamed.model_copy(update={"by": tuple(roles.get(name, name) for name in plan.by)})
