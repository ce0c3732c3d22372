"""The kinds of warning, by `reason`: how grave each is, and whether it can change the list."""

_WRONG_VALUES = (
    "other_scale",
    "far_values",
    "zero_values",
    "trial_disagrees",
    "outlying_mean",
    "outlying_plot",
)
_WRONG_MODEL = (
    "entry_reused",
    "column_splits_plots",
    "disconnected",
    "series_not_fitted",
    "not_converged",
    "no_genetic_variance",
    "these_sites_only",
    "selection_bias",
    "mean_out_of_range",
)
_DOUBTFUL_WEIGHTS = ("extreme_cv", "few_error_degrees")
_GRAVEST_FIRST = (
    *_WRONG_VALUES,
    *_WRONG_MODEL,
    *_DOUBTFUL_WEIGHTS,
    "field_trend",
    "no_error_estimate",
    "trial_excluded",
)

DOUBTS = frozenset({*_WRONG_VALUES, *_DOUBTFUL_WEIGHTS})
"""The findings that give their trial the status `warning`."""

OF_JOINT_ANALYSIS = (
    "few_genotypes",
    "index_direction",
    "index_scale",
    "joint_not_converged",
    "joint_sets",
    "no_index",
    "no_joint_analysis",
    "trait_in_one_trial",
    "traits_apart",
)
_BESIDE_THE_LIST = frozenset(
    {
        *OF_JOINT_ANALYSIS,
        "fewer_axes",
        "first_year_cut",
        "fold_failed",
        "no_cross_validation",
        "no_genomic_variance",
        "no_influence",
        "no_scan",
        "no_shukla_reml",
        "no_stability",
        "no_trend",
        "no_verdicts",
    }
)
"""Warnings about further analyses, which leave the variety list as it is."""


def can_change_list(reason: str) -> bool:
    """Return whether a warning of this kind bears on the list. An unknown kind is taken to."""
    return reason not in _BESIDE_THE_LIST


def gravity(reason: str) -> int:
    """Return the place of a kind of warning, counting from the worst."""
    if reason in _GRAVEST_FIRST:
        return _GRAVEST_FIRST.index(reason)
    if can_change_list(reason):
        return len(_GRAVEST_FIRST)
    return len(_GRAVEST_FIRST) + 1
