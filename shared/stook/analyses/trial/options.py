"""The plan's `[stage1]` table."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, PlainSerializer

from stook._options import Options, TermText, only_set_keys, overlaid
from stook.model.terms import Term, parse_term

TRANSFORMS = ("none", "log", "sqrt", "angular", "logit")
_VARIANCE_FUNCTIONS = ("power", "exponential")
_LARGEST_POWER = 5.0


def _checked_transform(text: str) -> str:
    try:
        is_power = abs(float(text)) <= _LARGEST_POWER
    except ValueError:
        is_power = False
    if text not in TRANSFORMS and not is_power:
        names = ", ".join(f'"{name}"' for name in TRANSFORMS)
        raise ValueError(
            f"give {names}, or a Box–Cox λ from {-_LARGEST_POWER:g} to {_LARGEST_POWER:g}."
        )
    return text


class TrialOptions(Options):
    """How one trial is analysed."""

    genotypes: Literal["auto", "fixed", "deregressed"] = "auto"
    fixed: tuple[TermText, ...] = ()
    random: tuple[TermText, ...] | None = None
    residual: TermText | None = None
    select: Literal["none", "aic", "aic-wide"] = "none"
    trend: Literal[
        "none",
        "spline",
        "polynomial",
        "smooth",
        "first-difference",
        "arima",
        "papadakis",
        "bartlett",
        "wilkinson",
        "schwarzbach",
    ] = "none"
    variance: Literal["constant", "power", "exponential", "box-cox", "auto"] = "constant"
    family: Literal["gaussian", "poisson", "binomial", "negative-binomial"] = "gaussian"
    total: TermText | None = None
    max_cv: float | None = Field(None, gt=0)
    outliers: Literal["flag", "remove"] = "flag"
    transform: Annotated[str, AfterValidator(_checked_transform)] = "none"
    min_mean: float | None = None
    min_range: float | None = Field(None, gt=0)
    exclude: str | None = Field(None, min_length=1, max_length=500)
    """Why the trial is rejected."""

    @property
    def is_transformed(self) -> bool:
        return self.transform != "none" or self.variance == "box-cox"

    @property
    def variance_functions(self) -> tuple[str, ...]:
        """Those that are to be fitted."""
        if self.variance == "auto":
            return _VARIANCE_FUNCTIONS
        return (self.variance,) if self.variance in _VARIANCE_FUNCTIONS else ()

    @property
    def plain(self) -> bool:
        """Whether the plan gives no terms and no trend."""
        return not (self.fixed or self.random or self.residual) and self.trend == "none"


class Stage1Options(TrialOptions):
    """How every trial is analysed, with overrides for single trials."""

    pooled: tuple[TermText, ...] = ()
    trials: Annotated[dict[str, TrialOptions], PlainSerializer(only_set_keys)] = Field(
        default_factory=dict
    )

    @property
    def rejected(self) -> list[str]:
        """The trials that the plan excludes by hand."""
        return [trial for trial, options in self.trials.items() if options.exclude is not None]

    def for_trial(self, trial: str | None) -> TrialOptions:
        """Return these options with the keys that the plan sets for `trial` laid over them."""
        shared = TrialOptions(**{name: getattr(self, name) for name in TrialOptions.model_fields})
        if trial is None or trial not in self.trials:
            return shared
        return overlaid(shared, self.trials[trial])


@dataclass(frozen=True)
class PlannedTerms:
    """The terms that a trial's options give as text."""

    fixed: tuple[Term, ...]
    random: tuple[Term, ...] | None
    """None leaves them to the trial's design."""
    residual: Term | None
    total: Term | None
    """The column of a binomial trait's totals."""

    @property
    def random_and_residual(self) -> tuple[Term, ...]:
        random = self.random or ()
        return random if self.residual is None else (*random, self.residual)

    @property
    def in_model(self) -> tuple[Term, ...]:
        """All but `total`."""
        return (*self.fixed, *self.random_and_residual)


def planned_terms(options: TrialOptions) -> PlannedTerms:
    """Parse the options' terms. The rest of stage 1 sees no term as text."""
    return PlannedTerms(
        fixed=tuple(map(parse_term, options.fixed)),
        random=None if options.random is None else tuple(map(parse_term, options.random)),
        residual=None if options.residual is None else parse_term(options.residual),
        total=None if options.total is None else parse_term(options.total),
    )
