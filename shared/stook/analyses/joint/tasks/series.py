"""The task that combines all traits over the trials, and its tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from stook._errors import FitError
from stook._notes import Note, listing, sentence
from stook.analyses.joint.covariances import TraitCovariance, trait_covariances
from stook.analyses.joint.options import JointOptions
from stook.analyses.joint.predictions import Effects, effects_of, index_of, weights_for_gains
from stook.analyses.joint.second_stage import TRAIT, JointFit, fit_traits
from stook.analyses.joint.tables import INDEX, INDEX_WEIGHTS, JOINT_MEANS, TRAIT_CORRELATIONS
from stook.analyses.joint.tasks.means import series_of_traits
from stook.analyses.joint.tasks.trials import JointTrial
from stook.analyses.publication.fits import ListedFit, fit_rows
from stook.analyses.publication.tables import FITS
from stook.analyses.relationships import Relationships, for_model
from stook.analyses.series.comparisons import ranks
from stook.analyses.series.connectivity import connectivity
from stook.analyses.series.data import GENOTYPE, TRIAL, crossed, levels
from stook.analyses.series.tasks.inputs import FittedTrials
from stook.analyses.trial.tasks.records import TrialFit
from stook.model.codes import representatives
from stook.pipeline.stored import Stored
from stook.pipeline.tables import COUNT, Output, Published
from stook.pipeline.task import method
from stook.reml.estimates import boundaries

_GENOTYPES_PER_TRAIT = 5
"""With fewer, a matrix between the traits is mostly noise."""
_MANY_TRAITS = 6


@dataclass(frozen=True)
class CombineTraits:
    by_trait: Mapping[str, Sequence[Stored[TrialFit]]]
    by_trial: Mapping[str, Stored[JointTrial]]
    traits: tuple[str, ...]
    """In the order in which the trials' fits have them."""
    options: JointOptions
    relationships: Stored[Relationships] | None


@method("series", version=1)
def combine_traits(request: CombineTraits) -> Output:
    """Return the correlations, the predictions and the index."""
    by_trait = {trait: FittedTrials.load(request.by_trait[trait]) for trait in request.traits}
    joint = {label: stored.load() for label, stored in sorted(request.by_trial.items())}
    options = request.options
    try:
        series = series_of_traits(by_trait, joint)
        kinship = for_model(request.relationships).get("kin")
        if request.relationships is not None and kinship is None:
            raise FitError("The markers give no relationships.", "NO_RELATIONSHIP")
        fit = fit_traits(series, options.factors, kinship)
        effects = effects_of(fit)
    except FitError as error:
        message = f"There is no joint analysis of the traits. {error.message}"
        return Output(Published(notes=[Note("warning", "no_joint_analysis", message)]))

    notes = [*_apart_notes(joint), *_data_notes(fit, options), *_fit_notes(fit)]
    parts = [_fit_rows(fit), _mean_rows(fit, effects), Published(notes=notes)]
    parts += [_correlation_rows(fit, one) for one in trait_covariances(fit)]
    if options.in_index:
        parts.append(_index_rows(fit, effects, options))
    return Output(Published.joined(parts))


def _fit_rows(fit: JointFit) -> Published:
    """Return the fit's row under each trait. Its likelihood is of the traits on one scale."""
    summary = fit.fitted.summary
    listed = ListedFit(fit.statement, summary, True, summary.converged, summary.failure)
    rows = fit_rows([listed] * len(fit.traits), "joint")[FITS]
    return FITS.from_arrow(rows.append_column(TRAIT, pa.array(fit.traits)))


def _mean_rows(fit: JointFit, effects: Effects) -> Published:
    genotypes = fit.frame.factor(GENOTYPE)
    trials = np.zeros(effects.effect.shape, np.int64)
    np.add.at(trials, (genotypes.codes, fit.frame.factor(TRAIT).codes), 1)
    trait, genotype = np.indices(trials.T.shape).reshape(2, -1)
    return JOINT_MEANS.from_columns(
        trials.size,
        trait=pa.array(fit.traits).take(trait),
        genotype=pa.array(genotypes.labels).take(genotype),
        effect=effects.effect[genotype, trait],
        estimate=effects.estimate[genotype, trait],
        se=effects.se[genotype, trait],
        reliability=effects.reliability[genotype, trait],
        trials=trials[genotype, trait],
    )


def _correlation_rows(fit: JointFit, matrices: TraitCovariance) -> Published:
    first, second = np.indices(matrices.covariance.shape).reshape(2, -1)
    return TRAIT_CORRELATIONS.from_columns(
        len(first),
        trait=pa.array(fit.traits).take(first),
        other_trait=pa.array(fit.traits).take(second),
        term=matrices.term,
        covariance=matrices.covariance.ravel(),
        correlation=matrices.correlation.ravel(),
        se=matrices.se.ravel(),
    )


def _index_rows(fit: JointFit, effects: Effects, options: JointOptions) -> Published:
    weights = np.array([options.weights.get(trait, 0.0) for trait in fit.traits])
    if options.gains:
        gains = {fit.traits.index(trait): gain for trait, gain in options.gains.items()}
        try:
            weights = weights_for_gains(effects, gains)
        except FitError as error:
            message = f"There is no index. {error.message}"
            return Published(notes=[Note("warning", "no_index", message)])

    index = index_of(effects, weights)
    of_genotypes = INDEX.from_columns(
        len(index.value),
        genotype=fit.frame.factor(GENOTYPE).labels,
        value=index.value,
        se=index.se,
        rank=pa.array(ranks(index.value).astype(np.int64), COUNT),
    )
    of_traits = INDEX_WEIGHTS.from_columns(
        len(weights), trait=pa.array(fit.traits), weight=weights, response=index.response
    )
    return Published.joined([of_genotypes, of_traits])


def _apart_notes(joint: Mapping[str, JointTrial]) -> Iterator[Note]:
    trials_by_reason: dict[str, list[str]] = {}
    for label, trial in joint.items():
        if trial.why_apart:
            trials_by_reason.setdefault(trial.why_apart, []).append(label)
    for reason, labels in trials_by_reason.items():
        message = (
            f"In the joint analysis, some traits of {listing(labels)} enter with errors taken as "
            f"independent of the other traits', because {reason}. Any correlation of those errors "
            "then counts as interaction, or as genetic if there is one trial."
        )
        yield Note("warning" if len(joint) == 1 else "info", "traits_apart", message)


def _data_notes(fit: JointFit, options: JointOptions) -> Iterator[Note]:
    frame = fit.frame
    count = len(fit.traits)
    genotypes = levels(frame, GENOTYPE)
    if genotypes < _GENOTYPES_PER_TRAIT * count:
        message = (
            f"The joint analysis has only {genotypes} genotypes for {count} traits. Its "
            "correlations are uncertain, and the errors of its predictions, which take them as "
            "known, are too small."
        )
        yield Note("warning", "few_genotypes", message)
    if count > _MANY_TRAITS and options.factors is None:
        message = (
            f"Each term of the joint analysis has {count * (count + 1) // 2} variances and "
            "covariances. With `factors = 2` in [joint] it has fewer, and they are more stable."
        )
        yield Note("info", "many_traits", message)

    trait = frame.factor(TRAIT).codes[representatives(*crossed(frame, [TRAIT, TRIAL]))]
    lone = [fit.traits[code] for code in np.flatnonzero(np.bincount(trait) == 1)]
    if lone and levels(frame, TRIAL) > 1:
        message = (
            f"Only one trial has {listing(lone)}, so the joint analysis cannot tell that genetic "
            "variance from the interaction. Its correlations and predictions are partly arbitrary."
        )
        yield Note("warning", "trait_in_one_trial", message)
    sets = connectivity(frame.factor(GENOTYPE), frame.factor(TRIAL)).component
    if fit.kinship is None and len(np.unique(sets)) > 1:
        message = (
            "Some trials share no genotype with the rest. The joint analysis and its index take "
            "each such set of genotypes to be as good, on average, as any other."
        )
        yield Note("warning", "joint_sets", message)


def _fit_notes(fit: JointFit) -> Iterator[Note]:
    for clause in boundaries(fit.fitted):
        yield Note("info", "boundary", sentence(f"in the joint analysis, {clause}"))
    if not fit.fitted.converged:
        message = (
            f"The joint fit of the traits did not converge ({fit.fitted.optimum.failure}). "
            "Its results are those of the last iteration; try fewer traits, or `factors`."
        )
        yield Note("warning", "joint_not_converged", message)
