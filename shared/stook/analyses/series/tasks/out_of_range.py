"""Warning of means that their trait cannot have, such as −11% lodging."""

from collections.abc import Iterator
from math import inf

import numpy as np

from stook._figures import figure
from stook._notes import Note
from stook.analyses.series.data import GENOTYPE, Series
from stook.analyses.series.tables import LEVEL_MEANS, MEANS, TREATMENT_MEANS, YEAR_MEANS
from stook.analyses.series.tasks.list_options import ListOptions
from stook.analyses.trial.scale import Scale
from stook.pipeline.tables import Published

_ROUNDING = 1e-9
"""As a share of the largest mean."""


def out_of_range(
    tables: Published, series: Series, scale: Scale, options: ListOptions
) -> Iterator[Note]:
    """Yield a warning if a mean is outside the range or, without one, negative as no plot is."""
    if scale.name != "original" or (options.range is None and not options.is_never_negative):
        return
    listed = [
        tables[table]
        for table in (MEANS, TREATMENT_MEANS, YEAR_MEANS, LEVEL_MEANS)
        if table in tables
    ]
    means = [rows["estimate"].to_numpy() for rows in listed]
    names = [name for rows in listed for name in rows[GENOTYPE].to_pylist()]
    if options.range is not None:
        genotype = series.frame.factor(GENOTYPE)
        means.append(series.y)
        names += [genotype.labels[code] for code in genotype.codes.tolist()]

    values = np.concatenate(means)
    low, high = options.range or (0.0, inf)
    excess = np.nan_to_num(np.maximum(low - values, values - high))
    count = int((excess > _ROUNDING * np.abs(series.y).max()).sum())
    if not count:
        return

    worst = int(excess.argmax())
    subject = "A mean lies" if count == 1 else f"{count:,} means lie"
    example = f"{figure(values[worst])} for {names[worst]}"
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
