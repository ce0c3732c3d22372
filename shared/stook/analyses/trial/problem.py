"""One trial's data, and the fit of any model to them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from stook._arrays import Floats
from stook.analyses.treatment import TREATMENT_TERM
from stook.analyses.trial.entries import Entries
from stook.analyses.trial.terms import GENOTYPE_TERM, REP_TERM, Terms
from stook.model.frame import Frame
from stook.model.model import Key, Known, Model, RandomTerm
from stook.model.structures.relationship import Relationship
from stook.model.terms import COVARIATES, Term
from stook.reml.engine import fit_model, refit
from stook.reml.estimates import Estimate
from stook.reml.fitted import Fitted
from stook.reml.optimiser import TOLERANCE

FILLERS = "_fillers"
"""A column with a level for each filler. Fixed beside random genotypes, it keeps them from σ²g."""
_MOST_ITERATIONS = 100


def filled_column(axis: str) -> str:
    """Return the name of the column that holds a position, or its mean where it is missing."""
    return f"_filled {axis}"


@dataclass(frozen=True, eq=False)
class Problem:
    """What stays the same among the models that are compared."""

    frame: Frame
    y: Floats
    entries: Entries
    is_replicated: bool
    deregress: bool = False
    """Whether the variances are estimated with random genotypes, and then held for the means."""
    relationships: Mapping[str, Relationship] = field(default_factory=dict)
    relative_sd: Floats | None = None
    """Under a variance function, each plot's relative standard deviation."""
    sampling_variance: Floats | None = None
    """In a GLMM, the known variance of each plot's working response."""
    weighting: Mapping[str, str] = field(default_factory=dict)
    """Either of those, as a clause of the model's statement."""
    weighting_parameters: tuple[Estimate, ...] = ()
    """The variance function's θ."""

    def separates_genotypes_from_errors(self, terms: Terms) -> bool:
        return self.is_replicated or terms.has_correlated_errors or terms.has_related_genotypes

    def stated_model(self, terms: Terms, random_genotypes: bool) -> Model:
        """Return the model as the results state it: without weights, fillers or filled positions.

        Random genotypes that it cannot separate from the errors are left in the errors.
        """
        fixed: tuple[Term, ...]
        if random_genotypes:
            fixed = (*terms.grouping, *terms.fixed, *terms.surface)
            genetic = list(terms.genetic)
            if self.entries.has_treatments:
                fixed = (TREATMENT_TERM, *fixed)
                genetic.append(GENOTYPE_TERM)
            if self.is_replicated or terms.has_correlated_errors:
                genetic.append(self.entries.term)
            random = (*genetic, *terms.random)
        else:
            fixed = (self.entries.term, *terms.fixed, *terms.surface)
            random = terms.random
        return Model(fixed, [RandomTerm(term) for term in random], [RandomTerm(terms.residual)])

    def fit(
        self,
        terms: Terms,
        start: Mapping[Key, float],
        *,
        random_genotypes: bool,
        hold: bool = False,
        tolerance: float = TOLERANCE,
    ) -> Fitted:
        """Fit a model by REML from the parameters in `start`, or with `hold` keep them as given."""
        stated = self.stated_model(terms, random_genotypes)
        fixed = [self.with_filled_positions(term) for term in stated.fixed]
        if random_genotypes and FILLERS in self.frame:
            fixed.append(Term.of(FILLERS))
        random = [
            source if terms.is_genetic(str(source.term)) else self._under_variance_function(source)
            for source in stated.random
        ]
        known = []
        if self.sampling_variance is not None:
            known.append(Known(np.arange(len(self.y)), self.sampling_variance))
        model = Model(
            fixed,
            random,
            residual=[self._under_variance_function(source) for source in stated.residual],
            known=known,
            hold=start if hold else {},
            start={} if hold else start,
            relationships=self.relationships,
        )
        return fit_model(self.frame, self.y, model, _MOST_ITERATIONS, tolerance=tolerance)

    def refit(self, fitted: Fitted, start: Mapping[Key, float], tolerance: float) -> Fitted:
        """Fit the model of an earlier fit from another start."""
        return refit(fitted, start, _MOST_ITERATIONS, tolerance)

    def with_filled_positions(self, term: Term) -> Term:
        """Return a fixed term as it is fitted: its covariates are the filled columns, if any."""
        covariates = [piece.columns[0] for piece in term.pieces if piece.wrapper in COVARIATES]
        names = {
            name: filled_column(name) for name in covariates if filled_column(name) in self.frame
        }
        return term.renamed(names) if names else term

    def _under_variance_function(self, source: RandomTerm) -> RandomTerm:
        """Return a term with each plot's effect scaled, if it is one that varies as the errors do.

        Blocks do. Replicates and a smooth surface are part of the mean.
        """
        if self.relative_sd is None or source.term == REP_TERM:
            return source
        if any(piece.kind.is_surface for piece in source.term.pieces):
            return source
        return replace(source, scale=self.relative_sd)
