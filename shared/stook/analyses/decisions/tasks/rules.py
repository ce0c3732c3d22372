"""Judging every genotype by the rules of one trait."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from stook._arrays import Floats
from stook._errors import FitError
from stook._notes import Note
from stook.analyses.decisions.evidence import Evidence
from stook.analyses.decisions.judging import Yardstick
from stook.analyses.decisions.options import Rule
from stook.analyses.decisions.tables import DECISIONS, REVERSALS
from stook.analyses.decisions.tasks.places import PlaceMeans, means_for
from stook.analyses.influence.deletion import Deletions, anchors_of
from stook.analyses.influence.tasks import fit_to_delete_from
from stook.analyses.series.data import GENOTYPE
from stook.analyses.series.fit import SeriesFit
from stook.analyses.series.listing import Comparer
from stook.analyses.series.tasks.refit import ListFit, Refitted
from stook.pipeline.tables import Output, Published
from stook.pipeline.task import method

_NO_VALUE = "no value"


@dataclass(frozen=True)
class JudgeTrait:
    fit: ListFit
    rules: Sequence[Rule]
    genotypes: tuple[str, ...]
    """All that were sown. Each gets a row under each rule, so that none passes by its absence."""


@method("series", version=1)
def judge_trait(request: JudgeTrait) -> Output:
    """Return the rows of `decisions` and `reversals`."""
    try:
        refitted = request.fit.refit()
    except FitError:
        # The task of the list gives the reason.
        return Output(
            Published.joined(_rows(rule, request.genotypes, {}) for rule in request.rules)
        )

    parts = []
    sensitivity = None
    try:
        fit = fit_to_delete_from(refitted)
        sensitivity = _Sensitivity(fit, Deletions.of(fit.fitted))
    except FitError as error:
        message = f"It is not known which decisions one trial would reverse. {error.message}"
        parts.append(Published(notes=[Note("info", "no_reversals", message)]))

    comparer = request.fit.options.comparer(refitted.series, refitted.last)
    judge = _Judge(refitted, comparer, sensitivity, request.genotypes)
    return Output(Published.joined([*map(judge.by, request.rules), *parts]))


@dataclass(frozen=True)
class _Sensitivity:
    fit: SeriesFit
    deletions: Deletions


@dataclass(frozen=True)
class _Judge:
    refitted: Refitted
    comparer: Comparer
    sensitivity: _Sensitivity | None
    sown: tuple[str, ...]

    def by(self, rule: Rule) -> Published:
        place = means_for(rule, self.refitted)
        if place is None:
            return _rows(rule, self.sown, {})

        frame = self.refitted.series.frame
        codes = place.genotypes
        labels = [frame.factor(GENOTYPE).labels[code] for code in codes.tolist()]
        is_control = self.comparer.is_control[codes]
        yardstick = Yardstick(
            rule, self.refitted.trials.scale, is_control, self.comparer.sets[codes]
        )
        of_all = Evidence.of(frame, place.rows)
        evidence = Evidence(of_all.is_present[:, codes], of_all.year)

        values = yardstick.values(place.means.estimate)
        is_reached = yardstick.reached(values)
        is_met = is_reached & evidence.suffices(rule)
        columns = {
            "value": values.tolist(),
            "met": is_met.tolist(),
            "probability": self._probabilities(yardstick, place).tolist(),
            "reason": _reasons(rule, values, is_reached.tolist(), evidence),
        }

        reversals = Published()
        if self.sensitivity is not None:
            deletions = self.sensitivity.deletions
            anchors = anchors_of(yardstick.sets, evidence.trials, place.means.estimate)
            changes = deletions.changes(place.weights(self.sensitivity.fit), anchors)
            without = np.array([yardstick.values(row) for row in place.means.estimate + changes])
            would_be_met = yardstick.reached(without) & evidence.suffices_without_each(rule)
            is_reversed = would_be_met != is_met
            columns["reversing_trials"] = is_reversed.sum(axis=0).tolist()
            genotype, trial = np.nonzero(is_reversed.T)
            reversals = REVERSALS.from_columns(
                len(trial),
                rule=rule.name,
                genotype=pa.array(labels).take(genotype),
                trial=pa.array(deletions.trials).take(trial),
                value=without[trial, genotype],
            )

        judged = {
            label: {name: cells[index] for name, cells in columns.items()}
            for index, label in enumerate(labels)
        }
        return Published.joined([_rows(rule, self.sown, judged), reversals])

    def _probabilities(self, yardstick: Yardstick, place: PlaceMeans) -> Floats:
        means = place.means
        if means.covariance is None or not np.isfinite(means.estimate).any():
            return np.full(len(means.estimate), np.nan)
        return yardstick.probabilities(means.estimate, means.covariance, self._df(yardstick, place))

    def _df(self, yardstick: Yardstick, place: PlaceMeans) -> float:
        """Return those of the list's comparisons with the controls, or those of a middling mean."""
        means = place.means
        if yardstick.rule.of != "mean":
            comparison = self.comparer.listing((), {}, place.genotypes, means, place.df).comparison
            if comparison is None:
                return np.nan
            with_controls = comparison.with_controls.df
            return comparison.pairs.df if np.isnan(with_controls) else with_controls

        estimable = np.flatnonzero(np.isfinite(means.estimate))
        middling = estimable[np.argsort(means.variance[estimable])[len(estimable) // 2]]
        pick = (np.arange(len(means.estimate)) == middling).astype(float)
        (df,) = place.df(pick[None], means.variance[[middling]])
        return max(float(df), 1.0)


def _reasons(
    rule: Rule, values: Floats, is_reached: Sequence[bool], evidence: Evidence
) -> list[str | None]:
    """Return for each genotype why it does not meet the rule."""
    reasons = []
    counts = zip(evidence.trials.tolist(), evidence.years.tolist(), strict=True)
    for value, reaches, (trials, years) in zip(values, is_reached, counts, strict=True):
        causes = []
        if np.isnan(value):
            causes.append(_NO_VALUE)
        elif not reaches:
            causes.append("below the limit" if rule.side > 0 else "above the limit")
        if years < (rule.min_years or 0):
            causes.append(f"{years} of {rule.min_years} years")
        if trials < (rule.min_trials or 0):
            causes.append(f"{trials} of {rule.min_trials} trials")
        reasons.append("; ".join(causes) or None)
    return reasons


def _rows(rule: Rule, sown: Sequence[str], judged: dict[str, dict[str, Any]]) -> Published:
    without_value = {"met": False, "reason": _NO_VALUE}
    rows = [
        {"rule": rule.name, "genotype": name, "limit": rule.limit} | judged.get(name, without_value)
        for name in sown
    ]
    return DECISIONS.from_rows(rows)
