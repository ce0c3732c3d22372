"""The data of a genomic fit, and how the fit is reported."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from stook._linear import require_memory
from stook._notes import Note
from stook.analyses.genomics.variances import ADDITIVE, Response, Variances
from stook.analyses.plan import Plan
from stook.analyses.publication.fits import ListedFit, fit_rows, variance_rows
from stook.analyses.series.tasks.records import Blues, Combined
from stook.analyses.series.weights import error_covariance
from stook.model.kinship import positions
from stook.model.statement import Statement
from stook.model.terms import Term, parse_term
from stook.pipeline.stored import Stored
from stook.pipeline.tables import Published

_WORKING_MATRICES = 2
"""V, a band's reduction and an eigendecomposition each need at most this many, of n × n."""


@dataclass(frozen=True)
class WeightedMeans:
    """The genotypes' BLUEs, and how the plan weights them."""

    source: Stored[Combined]
    weights: Literal["full", "smith", "none"]
    residual: bool

    @staticmethod
    def of(source: Stored[Combined], plan: Plan) -> "WeightedMeans":
        assert plan.markers is not None
        return WeightedMeans(source, plan.markers.weights, plan.markers.residual)

    def load(self) -> Blues:
        blues = self.source.load().blues
        assert blues is not None
        return blues

    def response(self, blues: Blues, genotypes: Sequence[str]) -> Response:
        """Return these genotypes' means. Their covariance is cut down before it becomes weights."""
        rows = positions(genotypes, blues.genotypes)
        if self.weights == "none" or blues.covariance is None:
            return Response(blues.estimate[rows], None, self.residual)
        omega = blues.covariance
        if tuple(genotypes) != blues.genotypes:
            omega = omega[np.ix_(rows, rows)]
        return Response(blues.estimate[rows], error_covariance(omega, self.weights), self.residual)

    def require_memory(self, blues: Blues, genotypes: int, terms: int, held: int) -> None:
        """Refuse a fit that would pass the limit on memory, beside the `held` numbers of its task.

        Each term's relationships are copied as those of the contrasts. So is Ω, once cut down.
        """
        matrices = terms + _WORKING_MATRICES
        if blues.covariance is not None:
            held += blues.covariance.size
            if self.weights != "none":
                matrices += 2
        what = f"The genomic model of {genotypes:,} genotypes"
        require_memory(held + matrices * genotypes**2, what)

    def weights_used(self, response: Response) -> str:
        return "none" if response.omega is None else self.weights


def fit_tables(
    variances: Variances,
    means: WeightedMeans,
    response: Response,
    stage: str,
    purpose: str,
    fixed: Sequence[str] = (),
) -> Published:
    """Return a fit's rows of `variances` and `fits`, and notes that name it by its `purpose`."""
    weights = means.weights_used(response)
    summary = variances.summary
    statement = Statement(
        tuple(map(Term.of, fixed)), tuple(map(parse_term, variances.terms)), weights=weights
    )
    listed = ListedFit(statement, summary, True, summary.converged, summary.failure)
    notes = []
    if weights != means.weights:
        message = (
            f"Nothing is known of the errors of the genotype means, so {purpose} is unweighted."
        )
        notes.append(Note("info", "no_weights", message))
    if variances.failure:
        message = f"The fit for {purpose} did not converge: {variances.failure}."
        notes.append(Note("warning", "not_converged", message))
    if variances[ADDITIVE] == 0:
        message = (
            f"In {purpose}, the additive variance is zero: "
            "the relationships explain nothing of this trait."
        )
        notes.append(Note("warning", "no_genomic_variance", message))
    estimates = variance_rows(variances.estimates(), stage)
    return Published.joined(
        [estimates, fit_rows([listed], stage), Published(notes=notes, models=[statement])]
    )
