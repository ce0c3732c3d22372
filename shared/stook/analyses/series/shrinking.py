"""The variances that shrink a list's BLUPs towards one another."""

import numpy as np

from stook._arrays import Ints
from stook.analyses.series.data import GENOTYPE, ZONE
from stook.analyses.series.terms import Terms
from stook.analyses.treatment import treatment_factors
from stook.reml.fitted import Fitted
from stook.reml.uncertain_variances import MOST_AVERAGED, uncertain


def averaged_variances(fitted: Fitted, terms: Terms) -> Ints | None:
    """Return the positions in θ of the genetic variances that the list's errors are averaged over.

    They are those of the terms in its predictions, unless they are well known. None if the errors
    should be averaged and cannot be: the variances are too many, or are in a covariance matrix.
    """
    none = np.zeros(0, np.intp)
    if terms.genotypes == "fixed":
        return none

    design = fitted.design
    predicted = {GENOTYPE, ZONE, *terms.predict, *treatment_factors(design.frame)}
    positions: list[Ints] = [none]
    for origin in design.origins:
        columns = set(origin.term.columns)
        if origin.source.scope is not None or GENOTYPE not in columns:
            continue
        if origin.variances is None and origin.source.term in terms.random:
            return None
        if origin.variances is not None and columns <= predicted:
            positions.append(origin.variances)

    poorly_known = uncertain(fitted, np.unique(np.concatenate(positions)))
    return poorly_known if len(poorly_known) <= MOST_AVERAGED else None
