"""Notes on what a variety list lacks, and on the scale that it is in."""

from collections.abc import Iterator, Sequence

import numpy as np

from stook._arrays import Bools
from stook._notes import Note, listing
from stook.analyses.series.data import Series
from stook.analyses.series.fit import SeriesFit
from stook.analyses.series.letters import MOST_LETTERS
from stook.analyses.series.listing import MOST_COVARIANCE_ROWS, Listing, has_own_columns
from stook.analyses.series.variety_list import VarietyList
from stook.analyses.treatment import TREATMENT_ROLE
from stook.analyses.trial.scale import Scale
from stook.reml.kenward_roger import is_within_limit

_MANY_GENOTYPES = 100


def list_notes(
    varieties: VarietyList, labels: Sequence[str], is_control: Bools, scale: Scale
) -> list[Note]:
    """Return the notes of a list. `labels` and `is_control` are over the series' genotypes."""
    compared = [means for means in varieties.listings if has_own_columns(means.factors)]
    return [
        *_not_estimable(varieties.listings, labels),
        *_control_missing(compared, is_control),
        *_no_percent(compared[0], is_control, scale),
        *_letters_cut(compared),
        *_covariance_cut(compared, varieties.covered),
        *_transformed_scale(scale),
    ]


def treatment_notes(series: Series, reference: str | None) -> Iterator[Note]:
    """Yield a note if a trait's treatments give no responses."""
    if TREATMENT_ROLE not in series.frame:
        return
    treatments = series.frame.factor(TREATMENT_ROLE).labels
    if len(treatments) == 1:
        message = f"The list is for the treatment '{treatments[0]}', as no other has any means."
        yield Note("info", "one_treatment", message)
    elif reference not in treatments:
        message = f"There are no responses, as the reference treatment '{reference}' has no means."
        yield Note("warning", "no_response", message)


def level_notes(fit: SeriesFit, overall: Listing) -> Iterator[Note]:
    """Yield a note for each way in which the list is known to fall short of its stated level."""
    comparison = overall.comparison
    if comparison is None:
        return
    is_mostly_error = comparison.pairs.sed**2 > np.nanvar(overall.estimate, ddof=1)
    if not overall.is_random and is_mostly_error and np.isfinite(comparison.beats_controls).any():
        message = (
            "More than half of the spread of the BLUEs is error. The chances of beating the "
            "controls take each at face value, and so are too extreme. Those of BLUPs are not: "
            'set `genotypes = "random"` in [stage2].'
        )
        yield Note("info", "chances_not_shrunk", message)

    if fit.inference == "kenward-roger":
        return
    if fit.averaged is None and len(overall.estimate) < _MANY_GENOTYPES:
        cause = "The BLUPs' errors take the genetic variances and covariances as known"
    elif fit.statement.weights is None:
        cause = "A single-stage fit weights the trials by variances that it takes as known"
    else:
        return
    message = (
        f"{cause}, so in a small series its 95% intervals hold the truth about 92 times in 100."
    )
    if is_within_limit(fit.fitted):
        message += ' Set inference = "kenward-roger" to allow for that.'
    yield Note("info", "narrow_intervals", message)


def _not_estimable(listings: Sequence[Listing], labels: Sequence[str]) -> Iterator[Note]:
    empty_cells: dict[tuple[str, ...], list[str]] = {}
    for means in listings:
        place = [means.place[name] for name in means.factors]
        for code in means.genotypes[np.isnan(means.estimate)]:
            empty_cells.setdefault(means.factors, []).append(" in ".join([labels[code], *place]))
    for factors, cells in empty_cells.items():
        what = f"means by {':'.join(factors)}" if factors else "overall means"
        message = f"The model cannot estimate these {what}, which are left empty: {listing(cells)}."
        yield Note("warning", "not_estimable", message)


def _control_missing(listings: Sequence[Listing], is_control: Bools) -> Iterator[Note]:
    for means in listings:
        if np.isnan(means.estimate[is_control[means.genotypes]]).any():
            where = " ".join(["in", *means.place.values()]) if means.place else "overall"
            message = f"The controls' mean {where} lacks a control with no estimate."
            yield Note("warning", "control_missing", message)


def _no_percent(overall: Listing, is_control: Bools, scale: Scale) -> Iterator[Note]:
    controls = overall.estimate[is_control[overall.genotypes]]
    if not np.isfinite(controls).any():
        return
    controls_mean = scale.back(np.nanmean(controls, keepdims=True)).item()
    if not controls_mean > 0:
        message = "There is no percent of controls, as their mean is not above zero."
        yield Note("info", "no_percent", message)


def _letters_cut(listings: Sequence[Listing]) -> Iterator[Note]:
    if any(map(_lacks_letters, listings)):
        message = (
            f"Where a list would need more than {MOST_LETTERS} letters, only its best genotypes "
            "have them. Compare the others by the LSD or the SEDs."
        )
        yield Note("info", "letters_cut", message)


def _lacks_letters(means: Listing) -> bool:
    if means.comparison is None:
        return False
    return means.comparison.letters.count(None) > int(np.isnan(means.estimate).sum())


def _covariance_cut(listings: Sequence[Listing], covered: int) -> Iterator[Note]:
    has_errors = np.isfinite(listings[0].se).any()
    if covered >= len(listings) or not has_errors:
        return
    if covered == 0:
        outcome = "it has no rows. No SED or LSD is given."
    elif covered == 1:
        outcome = "it has only the overall rows."
    else:
        outcome = "it has only the overall rows and the zones'."
    message = (
        f"The covariance of the means is limited to {MOST_COVARIANCE_ROWS:,} rows, so {outcome}"
    )
    yield Note("info", "covariance_cut", message)


def _transformed_scale(scale: Scale) -> Iterator[Note]:
    if scale.name != "original":
        message = (
            f"Means, standard errors and LSDs are on the {scale.name} scale. The column `median` "
            "and the percent of controls are transformed back to the scale of the data."
        )
        yield Note("info", "transformed_scale", message)
