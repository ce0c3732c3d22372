"""What a plan asks of the series: its checks, its strategies, and the defaults for its data."""

from collections.abc import Sequence

import pyarrow as pa

from stook._notes import Note
from stook._options import overlaid
from stook.analyses.plan import Plan, for_trait, term_columns
from stook.analyses.series.data import GENOTYPE, SITE, TRIAL, ZONE, crossed, levels
from stook.analyses.series.options import SeriesOptions, for_plan
from stook.analyses.series.tasks.model_checks import Section, check_models
from stook.analyses.series.tasks.stage_options import first_options, third_options
from stook.analyses.series.terms import Terms, choose_terms
from stook.analyses.subjects import PLACES, Subject
from stook.analyses.treatment import TREATMENT, TREATMENT_ROLE
from stook.analyses.validation.options import CvOptions
from stook.model.codes import representatives
from stook.model.frame import Frame
from stook.model.terms import Term

DEFAULT_STRATEGY = "plan"


def is_zoned(subject: Subject) -> bool:
    """Return whether the trials may lie in several zones."""
    return len({trial.place.get(ZONE) for trial in subject.trials}) > 1


def strategy_plans(plan: Plan) -> dict[str, Plan]:
    """Return, for each strategy of the cross-validation, the plan with its keys laid over it."""
    if plan.cv is None or not plan.cv.strategies:
        return {DEFAULT_STRATEGY: plan}
    return {name: overlaid(plan, strategy) for name, strategy in plan.cv.strategies.items()}


def check_series(subject: Subject, plan: Plan) -> list[Note]:
    """Refuse a model that cannot apply to these plots, and warn of each key without effect."""
    check_models(subject, plan)
    messages = []
    if plan.method == "single-stage" and plan.stage2.weights != "full":
        messages.append(
            "A single-stage fit has no weights and no residual of means, "
            "so [stage2] sets them in vain."
        )
    if plan.method != "single-stage" and plan.stage1.pooled:
        messages.append('`pooled` has no effect, as it applies only with method = "single-stage".')
    if plan.cv is not None and plan.cv.scheme != "k-fold" and _sets_folds(plan.cv):
        messages.append(
            '`folds` and `repeats` have no effect, as they apply only with scheme = "k-fold".'
        )
    return [Note("warning", "key_without_effect", message) for message in messages]


def _sets_folds(options: CvOptions) -> bool:
    default = CvOptions()
    return options.folds != default.folds or options.repeats != default.repeats


def with_series_defaults(plan: Plan, subjects: Sequence[Subject]) -> Plan:
    """Return the plan with the terms that the data choose, as far as all subjects agree on them."""
    by_subject = [
        _options_with_defaults(subject, for_trait(plan, subject.labels["trait"]))
        for subject in subjects
    ]
    # Terms that are written out would also bind a trait that has keys of its own.
    has_own_keys = any(described.stage2 for described in plan.trait.values())
    changes: dict[str, SeriesOptions] = {}
    for section in ("stage2", "stage3"):
        choices = [chosen[section] for chosen in by_subject if section in chosen]
        if section == "stage2" and has_own_keys:
            continue
        if choices and all(choice == choices[0] for choice in choices):
            changes[section] = choices[0]
    return plan.model_copy(update=changes)


def _options_with_defaults(subject: Subject, plan: Plan) -> dict[Section, SeriesOptions]:
    """Return the options of each stage as these plots fill them in. A lone trial has no stages."""
    plots = subject.measured()
    places = [
        name
        for name in PLACES
        if name in plots.column_names and plots[name].null_count < len(plots)
    ]
    second = first_options(plan)
    treatment = [TREATMENT, TREATMENT_ROLE] if subject.treatments else []
    means = _labels_of_means(plots, [GENOTYPE, TRIAL, *places, *treatment], second)
    if levels(means, TRIAL) < 2:
        return {}
    terms = _terms(means, second, plan)
    chosen: dict[Section, SeriesOptions] = {"stage2": _filled_in(plan.stage2, second, terms)}

    third = third_options(plan)
    if plan.stage3 is not None and third is not None:
        factors = [GENOTYPE, *terms.predict, *treatment]
        if ZONE in places and terms.predict == (SITE,):
            factors.append(ZONE)
        cells = _labels_of_means(plots, factors, third)
        chosen["stage3"] = _filled_in(plan.stage3, third, _terms(cells, third, plan))
    return chosen


def _labels_of_means(plots: pa.Table, factors: Sequence[str], options: SeriesOptions) -> Frame:
    """Return a row for each mean that a stage will have: its factors and its terms' columns."""
    further = [name for name in term_columns(options) if name not in factors]
    frame = Frame.from_arrow(plots.select([*factors, *further]))
    return frame.take(representatives(*crossed(frame, frame.columns)))


def _terms(means: Frame, options: SeriesOptions, plan: Plan) -> Terms:
    is_fit_of_plots = plan.method == "single-stage" and TRIAL in means
    return choose_terms(means, options, options.weights == "none" and not is_fit_of_plots)


def _filled_in(as_written: SeriesOptions, as_fitted: SeriesOptions, terms: Terms) -> SeriesOptions:
    """Return a table of the plan with the chosen terms written out, as the manifest records it."""
    changes: dict[str, object] = {
        "fixed": for_plan(terms.fixed),
        "random": for_plan(terms.random),
        "predict": str(Term.of(GENOTYPE, *terms.predict)),
    }
    states_whole_model = as_fitted.fixed is not None and bool(as_fitted.random)
    if not states_whole_model:
        changes["genotypes"] = terms.genotypes
    return as_written.model_copy(update=changes)
