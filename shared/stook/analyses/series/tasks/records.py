"""What the fit of a series hands to the analyses that follow it."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from stook._arrays import Floats
from stook.analyses.series.data import GENOTYPE, Series
from stook.analyses.series.fit import SeriesFit
from stook.analyses.series.over_treatments import over_treatments
from stook.analyses.series.targets import groups
from stook.model.frame import Frame
from stook.model.model import Known
from stook.pipeline.tables import TEXT, Output
from stook.reml.predict import predict


@dataclass(frozen=True)
class Blues:
    """The BLUE of each genotype that has one."""

    genotypes: tuple[str, ...]
    estimate: Floats
    covariance: Floats | None
    """None if nothing is known of their errors."""
    failure: str | None
    """Why their fit did not converge, if it did not."""

    @staticmethod
    def of(series: Series, fit: SeriesFit | None) -> "Blues":
        """Return those of a fit or, without one, of the series' only trial."""
        if fit is None:
            series = over_treatments(series).series
        genotype = series.frame.factor(GENOTYPE)
        if fit is None:
            codes = genotype.codes
            estimate = series.y
            covariance = series.omegas[0].covariance if series.omegas else None
            failure = None
        else:
            (overall,) = groups(fit, ())
            prediction = predict(fit.fitted, overall.target)
            codes = overall.genotypes
            estimate = prediction.estimate
            covariance = prediction.covariance
            failure = fit.fitted.optimum.failure
        kept = np.flatnonzero(np.isfinite(estimate))
        if covariance is not None:
            covariance = covariance[np.ix_(kept, kept)]
        labels = tuple(genotype.labels[code] for code in codes[kept].tolist())
        return Blues(labels, estimate[kept], covariance, failure)


@dataclass(frozen=True)
class Cells:
    """The second stage's predictions, which are the data of stage 3."""

    labels: pa.Table
    estimate: Floats
    covariance: Floats
    error_df: float
    converged: bool

    @staticmethod
    def of(cells: Series, converged: bool) -> "Cells":
        labels = {}
        for name in cells.frame.columns:
            factor = cells.frame.factor(name)
            codes = pa.array(factor.codes, mask=factor.codes < 0)
            labels[name] = pa.array(factor.labels, TEXT).take(codes)
        covariance = cells.omegas[0].covariance
        return Cells(pa.table(labels), cells.y, covariance, float(cells.error_df), converged)

    def series(self) -> Series:
        known = Known(np.arange(len(self.estimate)), self.covariance)
        return Series(Frame.from_arrow(self.labels), self.estimate, (known,), self.error_df)


@dataclass(frozen=True)
class Combined(Output):
    """The result of stage 2 or the single stage."""

    blues: Blues | None = None
    cells: Cells | None = None
    refusal: str | None = None
    """Why the model could not be fitted, if it could not."""
