"""Warning of means that their trait cannot have, such as −11% lodging."""

from collections.abc import Iterator
from math import inf

import numpy as np

from stook._figures import figure
from stook._notes import Note
from stook.analyses.series.data import GENOTYPE
from stook.analyses.series.tables import LEVEL_MEANS, MEANS, TREATMENT_MEANS, YEAR_MEANS
from stook.analyses.series.tasks.inputs import FittedTrials
from stook.analyses.series.tasks.list_options import ListOptions
from stook.pipeline.tables import Published, concatenated

_PLACES = ("trial", "zone", "site", "year", "level", "treatment")
_ROUNDING = 1e-9
"""As a share of the largest mean."""


def out_of_range(tables: Published, trials: FittedTrials, options: ListOptions) -> Iterator[Note]:
    """Yield a warning if a mean is outside the range or, without one, negative as no plot is."""
    if trials.scale.name != "original" or (options.range is None and not options.is_never_negative):
        return
    kinds = (MEANS, TREATMENT_MEANS, YEAR_MEANS, LEVEL_MEANS)
    printed = [tables[table] for table in kinds if table in tables]
    if options.range is not None:
        printed += [fit.means for fit in trials.fits]
    means = concatenated(printed)
    values = means["estimate"].to_numpy()
    low, high = options.range or (0.0, inf)
    excess = np.nan_to_num(np.maximum(low - values, values - high))
    count = int((excess > _ROUNDING * np.nanmax(np.abs(values), initial=0.0)).sum())
    if not count:
        return

    (worst,) = means.slice(int(excess.argmax()), 1).to_pylist()
    places = "".join(f", {name} {worst[name]}" for name in _PLACES if worst.get(name))
    subject = "A mean lies" if count == 1 else f"{count:,} means lie"
    example = f"{figure(worst['estimate'])} for {worst[GENOTYPE]}{places}"
    if options.range is None:
        finding = f"{subject} below zero, as no plot does: {example}."
        remedy = 'transform = "sqrt" or, with its range, "angular"'
    else:
        finding = f"{subject} outside the range from {low:g} to {high:g}: {example}."
        remedy = 'transform = "angular"'
    message = (
        f"{finding} The trials' effects do not add up on this scale. "
        f"To keep every mean possible, give the trait's stage1 {remedy}."
    )
    yield Note("warning", "mean_out_of_range", message)
