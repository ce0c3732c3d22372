"""Refusing a value that its trait's range, or its transformation, does not allow."""

import numpy as np

from stook._arrays import Bools
from stook._errors import InputError
from stook.analyses.subjects import RESPONSE, Subject
from stook.analyses.trial.options import Stage1Options
from stook.analyses.trial.scale import NEED_RANGE, Scale
from stook.readers.plots import FILE, LINE

_ROUNDING = 1e-12
"""A formula's result may pass an end of the range by this share of its width."""

_ADVICE = {
    "log": 'It needs values above zero; "sqrt" and "angular" take zeros.',
    "sqrt": "It needs values from zero up.",
    "logit": 'It needs values inside the range; "angular" takes its ends too.',
    "box-cox": "It needs values above zero, or with a positive λ from zero up.",
}


def check_values(subject: Subject, options: Stage1Options) -> None:
    """Refuse the first such value. Plots and trials that the plan leaves out may have any."""
    trait = subject.labels["trait"]
    ends = subject.description.range
    if options.transform in NEED_RANGE and ends is None:
        message = (
            f'transform = "{options.transform}" needs the range of {trait}. '
            f'Give it in [trait."{trait}"], as in range = [0, 100].'
        )
        raise InputError(message, "BAD_PLAN", key="stage1.transform")
    if ends is None and options.transform == "none":
        return

    values = subject.table[RESPONSE].to_numpy()
    is_judged = ~np.isnan(values) & ~subject.is_in_trials(options.rejected)
    if ends is not None:
        low, high = ends
        slack = _ROUNDING * (high - low)
        is_outside = (values < low - slack) | (values > high + slack)
        cause = f"is outside its range, from {low:g} to {high:g}. Correct it, or empty the cell."
        _refuse_any(subject, is_judged & is_outside, cause)

    scale = Scale.of(options.transform, ends)
    if scale.name in _ADVICE:
        cause = f"has no value on the {scale.name} scale. {_ADVICE[scale.name]}"
        _refuse_any(subject, is_judged & ~np.isfinite(scale.forward(values)), cause)


def _refuse_any(subject: Subject, is_wrong: Bools, cause: str) -> None:
    if not is_wrong.any():
        return
    wrong = subject.table.filter(is_wrong).sort_by([(FILE, "ascending"), (LINE, "ascending")])
    (plot,) = wrong.slice(0, 1).to_pylist()
    trait = subject.labels["trait"]
    message = (
        f"{plot[FILE]}, line {plot[LINE]}: the {trait} of {plot[RESPONSE]:g}, "
        f"for {plot['genotype']} in trial {plot['trial']}, {cause}"
    )
    if len(wrong) > 1:
        message += f" There are {len(wrong):,} such values."
    raise InputError(message, "BAD_VALUE", file=plot[FILE], line=plot[LINE], column=trait)
