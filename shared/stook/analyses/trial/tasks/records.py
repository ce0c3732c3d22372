"""What the tasks of stage 1 take, and what later stages take from them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import isfinite

import pyarrow as pa

from stook._arrays import Floats
from stook.analyses.publication.tables import VARIANCES
from stook.analyses.relationships import Relationships, for_model
from stook.analyses.subjects import RESPONSE
from stook.analyses.trial.options import TrialOptions
from stook.analyses.trial.plots import Trial
from stook.analyses.trial.scale import Scale
from stook.analyses.trial.tables import OMEGA, PLOTS, TRIAL_MEANS, VARIOGRAM
from stook.analyses.trial.variogram import Variogram
from stook.model.frame import Frame
from stook.model.model import Key
from stook.model.terms import Term
from stook.pipeline.stored import Stored
from stook.pipeline.tables import Output, column_matrix

_LINK_SCALES = {"poisson": Scale("log", is_link=True), "binomial": Scale("logit", is_link=True)}


@dataclass(frozen=True)
class TrialData:
    """One trial's plots, and what the plan asks of them."""

    label: str
    plots: Stored[pa.Table]
    options: TrialOptions
    uses_plot: bool
    """Whether a term names the `plot` column, which is otherwise only a label."""
    relationships: Stored[Relationships] | None = None
    gross_plots: tuple[int, ...] = ()
    """The plots to remove before any fit."""
    range: tuple[float, ...] | None = None
    """The trait's, if it is transformed."""

    def as_trial(self, plots: pa.Table, scale: Scale | None = None) -> Trial:
        """Return the trial of the loaded `plots`, by default on the scale of its options."""
        if "plot" in plots.column_names and not self.uses_plot:
            plots = plots.drop_columns("plot")
        frame = Frame.from_arrow(plots)
        return Trial(
            self.label,
            frame,
            frame.numbers(RESPONSE),
            self.options,
            self._scale() if scale is None else replace(scale, range=self.range),
            for_model(self.relationships),
            self.gross_plots,
        )

    def _scale(self) -> Scale:
        link = _LINK_SCALES.get(self.options.family)
        return link or Scale.of(self.options.transform, self.range)


@dataclass(frozen=True)
class ChosenModel:
    """The model that stage 1 chose, without genotype, as a single-stage fit takes it."""

    fixed: tuple[Term, ...]
    random: tuple[Term, ...]
    residual: Term
    left_out: tuple[int, ...]
    """The plots that were not fitted."""
    unsupported: str | None
    """Why the analysis has no single-stage form, if it has none."""


@dataclass(frozen=True)
class TrialFit(Output):
    """A trial's analysis. Its means, Ω and plots are read from the rows that it publishes."""

    label: str
    place: Mapping[str, str]
    """Those of its site, year and zone that it has."""
    scale: Scale
    fitted_plots: int
    outliers: int
    """How many plots were flagged or removed."""
    error_sd: float | None
    error_df: float | None
    """Those of the differences between genotypes under one treatment."""
    overall_df: float | None
    """Those of the differences between their means over its treatments."""
    cv_percent: float | None
    converged: bool
    """False only if a model was fitted and did not converge."""
    holds_means: bool
    """Whether its data were means with standard errors, and not plots."""
    looks_for_trend: bool
    """Whether the plan gives it a spatial model, or has one chosen."""
    model: ChosenModel | None
    """None if it was excluded."""

    @property
    def has_means(self) -> bool:
        return TRIAL_MEANS in self.published and len(self.means) > 0

    @property
    def means(self) -> pa.Table:
        return self.published[TRIAL_MEANS]

    @property
    def has_omega(self) -> bool:
        """False for a trial with no estimate of its error."""
        return OMEGA in self.published

    @property
    def omega(self) -> Floats:
        return column_matrix(self.published[OMEGA]["covariance"])

    @property
    def plots(self) -> pa.Table:
        return self.published[PLOTS]

    @property
    def variogram(self) -> Variogram | None:
        if VARIOGRAM not in self.published:
            return None
        rows = self.published[VARIOGRAM].drop_columns("trial")
        return Variogram(**{name: rows[name].to_numpy() for name in rows.column_names})

    def starting_values(self) -> dict[Key, float]:
        """Return its variance parameters, scoped by the trial, for a single-stage fit.

        An estimate on a bound is left out: it would start the larger fit where its steps are poor.
        """
        if VARIANCES not in self.published:
            return {}
        return {
            Key(row["term"], row["parameter"], self.label): row["estimate"]
            for row in self.published[VARIANCES].to_pylist()
            if isfinite(row["estimate"]) and not row["at_bound"]
        }
