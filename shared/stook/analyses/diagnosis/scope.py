"""What a list can be said to show, given its model: for which sites, and with what bias."""

from collections.abc import Iterator

import numpy as np

from stook._arrays import Floats, Ints
from stook._notes import Note
from stook.analyses.series.data import GENOTYPE, SITE, TRIAL, YEAR, Series, crossed, levels
from stook.analyses.series.fit import SeriesFit
from stook.analyses.series.listing import Listing
from stook.analyses.series.targets import averaged_over
from stook.analyses.treatment import within_treatments
from stook.model.codes import combine, determines, group_means, representatives
from stook.model.terms import Term

_NO_RELIABILITY = 0.05
"""BLUPs that hold less than this share of the genetic variance are all but equal."""
_CLEAR_SELECTION = 3.3
"""The t statistic beyond which the genotypes that were kept on differ from those dropped."""
_FEWEST_DEGREES = 8
"""On fewer degrees of freedom, chance too often takes t beyond `_CLEAR_SELECTION`."""


def these_sites_only(fit: SeriesFit) -> Iterator[Note]:
    """Yield a note if the list's errors leave out how genotypes vary from site to site."""
    frame = fit.fitted.design.frame
    place = SITE if SITE in frame else TRIAL
    if levels(frame, place) < 2:
        return
    site_factors = {place, TRIAL}
    term = _fixed_interaction_with(place, fit)
    if term is None:
        if site_factors.intersection(averaged_over(fit)):
            why = "each mean is the average of a prediction for each site"
            yield Note("info", "these_sites_only", _these_sites(why))
    elif site_factors.intersection(term.columns):
        yield Note("info", "these_sites_only", _these_sites(f"{term} is fixed"))
    else:
        # The model does not name the sites, so its author may not have meant this.
        why = f"each {':'.join(_beside_genotype(term))} has one site and {term} is fixed"
        message = (
            f'{_these_sites(why)} To speak for a region, set `genotypes = "random"` in [stage2], '
            "or make fewer, larger groups of sites."
        )
        yield Note("warning", "these_sites_only", message)


def _fixed_interaction_with(place: str, fit: SeriesFit) -> Term | None:
    """Return the first fixed term that gives each genotype a mean at each level of `place`."""
    frame = fit.fitted.design.frame
    for term in fit.terms.fixed:
        others = _beside_genotype(term)
        if term.is_plain and GENOTYPE in term.columns and others:
            codes, _ = crossed(frame, others)
            if determines(codes, frame.factor(place).codes):
                return term
    return None


def _beside_genotype(term: Term) -> list[str]:
    return [name for name in term.columns if name != GENOTYPE]


def _these_sites(why: str) -> str:
    return (
        f"The list speaks for these sites only, as {why}. Its errors and LSD leave out how "
        "genotypes vary from site to site, and are too small for any other site."
    )


def no_genetic_variance(overall: Listing) -> Iterator[Note]:
    """Yield a warning if the BLUPs are all but equal, against their errors."""
    if not overall.is_random or overall.comparison is None:
        return
    blups = overall.estimate[np.isfinite(overall.estimate)]
    blup_variance = float(np.var(blups, ddof=1))
    error_variance = overall.comparison.pairs.sed**2 / 2
    # The variance of true values is that of the BLUPs plus that of their errors.
    genetic_variance = blup_variance + error_variance
    if error_variance > 0 and blup_variance >= _NO_RELIABILITY * genetic_variance:
        return
    message = (
        "The genetic variance is estimated at or near zero, so the BLUPs are all but equal, and "
        "their order means nothing. These trials do not tell the genotypes apart. For each "
        'genotype\'s own mean, with an LSD, set `genotypes = "fixed"` in [stage2].'
    )
    yield Note("warning", "no_genetic_variance", message)


def selection_bias(series: Series, fit: SeriesFit) -> Iterator[Note]:
    """Yield a warning if the list has BLUEs over years in which the better entries were kept on."""
    frame = series.frame
    if fit.terms.genotypes != "fixed" or levels(frame, YEAR) < 2:
        return
    trial = within_treatments(frame, TRIAL)
    above_trial_mean = series.y - group_means(trial, series.y)[trial]
    cell, cells = crossed(frame, [GENOTYPE, YEAR])
    first = representatives(cell, cells)
    genotype = frame.factor(GENOTYPE).codes[first]
    year = frame.factor(YEAR).codes[first]
    result = group_means(cell, above_trial_mean)
    if abs(_kept_against_dropped(genotype, year, result)) <= _CLEAR_SELECTION:
        return
    message = (
        "Entries were kept on from year to year according to their results. BLUEs take an entry's "
        "lucky first year for a good year, and so favour the newest entries in the list. BLUPs "
        'do not: set `genotypes = "random"` in [stage2], and keep the dropped entries in the file.'
    )
    yield Note("warning", "selection_bias", message)


def _kept_against_dropped(genotype: Ints, year: Ints, result: Floats) -> float:
    """Return |t| for the regression of a year's result on being kept on, within cohorts.

    There is a row for each genotype in each year. A cohort is the entries of one year that began
    in the same year.
    """
    first_year = np.full(genotype.max() + 1, year.max())
    np.minimum.at(first_year, genotype, year)
    last_year = np.zeros(genotype.max() + 1, year.dtype)
    np.maximum.at(last_year, genotype, year)
    cohort, _ = combine([first_year[genotype], year], len(year))
    is_kept = (last_year[genotype] > year).astype(float)
    x = is_kept - group_means(cohort, is_kept)[cohort]
    y = result - group_means(cohort, result)[cohort]
    # A cohort that was kept or dropped as a whole says nothing.
    is_informative = x != 0
    x = x[is_informative]
    y = y[is_informative]
    df = len(x) - len(np.unique(cohort[is_informative])) - 1
    if df < _FEWEST_DEGREES:
        return 0.0
    explained_squares = float(x @ y) ** 2 / float(x @ x)
    residual_squares = float(y @ y) - explained_squares
    if residual_squares > 0:
        return float(np.sqrt(explained_squares * df / residual_squares))
    return 0.0
