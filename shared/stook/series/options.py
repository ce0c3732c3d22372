"""The plan's tables for the series: `[stage2]`, `[stage3]`, `[stability]`, `[trend]` and `[cv]`."""

from typing import Annotated, Literal

from pydantic import Field, PlainSerializer

from stook._options import Options, TermText, only_set_keys
from stook.trial.options import Stage1Options

Weights = Literal["full", "smith", "avvar", "inverse-variance", "none"]
Method = Literal["stage-wise", "single-stage"]
MAX_AXES = 10


class SeriesOptions(Options):
    """The model of stage 2 or stage 3."""

    weights: Weights = "full"
    genotypes: Literal["auto", "fixed", "random"] = "auto"
    fixed: tuple[TermText, ...] | None = None
    random: tuple[TermText, ...] | None = None
    residual: TermText | None = None
    predict: TermText | None = None


class StabilityOptions(Options):
    """AMMI, GGE and the stability measures."""

    select: Literal["f-test", "cross-validation"] = "f-test"
    axes: int | None = Field(None, ge=0, le=MAX_AXES)


class TrendOptions(Options):
    """Genetic and non-genetic trend over years."""

    first_year: TermText | None = None


class Weighting(Options):
    """The keys of `[markers]` that a strategy may set."""

    weights: Literal["full", "smith", "none"] = "full"
    residual: bool = True


class Strategy(Options):
    """One contender in a cross-validation: the keys that it sets are laid over the plan's."""

    method: Method | None = None
    stage1: Stage1Options | None = None
    stage2: SeriesOptions | None = None
    stage3: SeriesOptions | None = None
    markers: Weighting | None = None


class CvOptions(Options):
    """Cross-validation."""

    scheme: Literal["leave-site-out", "leave-year-out", "k-fold"] = "leave-site-out"
    folds: int = Field(3, ge=2, le=100)
    repeats: int = Field(5, ge=1, le=100)
    strategies: Annotated[dict[str, Strategy], PlainSerializer(only_set_keys)] = Field(default_factory=dict)
