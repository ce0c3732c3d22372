"""What a variety's place in the list owes to each trial and to each zone."""

import numpy as np

from stook._arrays import Bools, Floats, Ints


def changes_of_differences(changes: Floats, is_base: Bools, sets: Ints) -> Floats:
    """Return how each genotype's difference from its set's base moves; trials × genotypes.

    The base is the mean of the marked genotypes, or in a set without any of all. One that is lost
    with a trial has no part in it, before or after.
    """
    differences = np.full(changes.shape, np.nan)
    is_known = np.isfinite(changes)
    for number in np.unique(sets):
        is_member = sets == number
        in_base = is_member & is_base if (is_member & is_base).any() else is_member
        counts = is_known[:, in_base].sum(axis=1)
        base = np.nansum(changes[:, in_base], axis=1) / np.where(counts > 0, counts, np.nan)
        differences[:, is_member] = changes[:, is_member] - base[:, None]
    return differences


def own_weights(weights: Floats, is_estimable: Bools, genotype: Ints, place: Ints) -> Floats:
    """Return places × genotypes: the weight of a genotype's own values there.

    That is how far its difference from the other genotypes' mean rises if they all rise by 1. A
    BLUE's weights sum to 1. A BLUP's sum to less, and the average of all genotypes has the rest.
    `weights` is rows × genotypes, and `genotype` and `place` give each row's.
    """
    of_own = weights[np.arange(len(genotype)), genotype]
    others = max(int(is_estimable.sum()) - 1, 1)
    of_others = (weights[:, is_estimable].sum(axis=1) - of_own) / others
    totals = np.zeros((int(place.max()) + 1, weights.shape[1]))
    np.add.at(totals, (place, genotype), of_own - of_others)
    return np.where(is_estimable, totals, np.nan)
