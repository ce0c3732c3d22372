"""What a trial gives means for: its genotypes or, with treatments, each genotype under each."""

from dataclasses import dataclass

import numpy as np

from stook._arrays import Ints
from stook.analyses.treatment import Average, treatment_of
from stook.analyses.trial.terms import GENOTYPE, GENOTYPE_BY_TREATMENT, GENOTYPE_TERM
from stook.model.codes import combine, representatives
from stook.model.frame import Frame
from stook.model.terms import Term


@dataclass(frozen=True, eq=False)
class Entries:
    """The entries that have plots, in the order of the levels of their `term`."""

    term: Term
    of_plot: Ints
    genotype: Ints
    """Each entry's."""
    treatment: Ints
    """Each entry's; 0 if the trial has no more than one."""
    first_plot: Ints
    names: tuple[str, ...]
    """As a note calls them."""

    @staticmethod
    def of(frame: Frame) -> "Entries":
        genotype = frame.factor(GENOTYPE)
        treatment = treatment_of(frame)
        if treatment is None:
            count = len(genotype.labels)
            first = representatives(genotype.codes, count)
            alike = np.zeros(count, np.intp)
            codes = np.arange(count)
            return Entries(GENOTYPE_TERM, genotype.codes, codes, alike, first, genotype.labels)

        of_plot, count = combine([genotype.codes, treatment.codes], frame.size)
        first = representatives(of_plot, count)
        genotypes = genotype.codes[first]
        treatments = treatment.codes[first]
        names = tuple(
            f"{genotype.labels[one]} ({treatment.labels[other]})"
            for one, other in zip(genotypes.tolist(), treatments.tolist(), strict=True)
        )
        return Entries(GENOTYPE_BY_TREATMENT, of_plot, genotypes, treatments, first, names)

    @property
    def has_treatments(self) -> bool:
        return self.term != GENOTYPE_TERM

    def average(self, entries: Ints) -> Average:
        """Return the genotypes' means over the treatments, from the means of some entries."""
        treatments = int(self.treatment.max()) + 1
        return Average.of(self.genotype[entries], self.treatment[entries], treatments)
