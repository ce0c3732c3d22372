"""The trials and years that a rule asks a genotype to have."""

from dataclasses import dataclass

import numpy as np

from stook._arrays import Bools, Ints
from stook.analyses.decisions.options import Rule
from stook.analyses.series.data import GENOTYPE, TRIAL, YEAR
from stook.model.codes import representatives
from stook.model.frame import Frame


@dataclass(frozen=True)
class Evidence:
    """Where each genotype has a mean, in the rule's zone and under its treatment."""

    is_present: Bools
    """Trials × genotypes."""
    year: Ints
    """Each trial's."""

    @staticmethod
    def of(frame: Frame, rows: Bools) -> "Evidence":
        trial = frame.factor(TRIAL)
        genotype = frame.factor(GENOTYPE)
        is_present = np.zeros((len(trial.labels), len(genotype.labels)), bool)
        is_present[trial.codes[rows], genotype.codes[rows]] = True
        year: Ints = np.zeros(len(trial.labels), np.intp)
        if YEAR in frame:
            year = frame.factor(YEAR).codes[representatives(trial.codes, len(trial.labels))]
        return Evidence(is_present, year)

    @property
    def trials(self) -> Ints:
        return self.is_present.sum(axis=0)

    @property
    def years(self) -> Ints:
        return (self._trials_by_year > 0).sum(axis=0)

    def suffices(self, rule: Rule) -> Bools:
        """Return which genotypes have enough."""
        return _are_enough(rule, self.trials, self.years)

    def suffices_without_each(self, rule: Rule) -> Bools:
        """Return trials × genotypes: which would have enough without that trial."""
        is_whole_year = self.is_present & (self._trials_by_year[self.year] == 1)
        return _are_enough(rule, self.trials - self.is_present, self.years - is_whole_year)

    @property
    def _trials_by_year(self) -> Ints:
        counts = np.zeros((int(self.year.max()) + 1, self.is_present.shape[1]), np.intp)
        np.add.at(counts, self.year, self.is_present)
        return counts


def _are_enough(rule: Rule, trials: Ints, years: Ints) -> Bools:
    return (trials >= (rule.min_trials or 0)) & (years >= (rule.min_years or 0))
