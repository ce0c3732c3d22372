"""What is to be predicted: linear functions Kβ + Mu of the fixed and the random effects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stook._arrays import Bools, Floats, Ints
from stook.model.codes import pairs


@dataclass(frozen=True)
class Entries:
    """Entries of K or M. Each adds `value` × the effect that `codes` name to a target's `row`."""

    row: Ints
    value: Floats
    codes: Mapping[str, Ints]
    """In K, the column of X under `COLUMN`. In M, the code of each factor of the term."""


COLUMN = "column"
FIXED = -1
"""The key of K among a target's entries."""


@dataclass(frozen=True)
class Target:
    """`entries` is keyed by `FIXED` or by the index of an effect."""

    defined: Bools
    """False for a row that averages over a combination of levels that the data lack."""
    entries: Mapping[int, Entries]

    def __len__(self) -> int:
        return len(self.defined)


def stacked(targets: Sequence[Target]) -> Target:
    """Return the rows of several targets as one, to be predicted with their joint covariance."""
    by_key: dict[int, list[Entries]] = {}
    start = 0
    for target in targets:
        for key, part in target.entries.items():
            by_key.setdefault(key, []).append(Entries(part.row + start, part.value, part.codes))
        start += len(target)
    entries = {key: _joined(parts) for key, parts in by_key.items()}
    return Target(np.concatenate([target.defined for target in targets]), entries)


def _joined(parts: Sequence[Entries]) -> Entries:
    row = np.concatenate([part.row for part in parts])
    value = np.concatenate([part.value for part in parts])
    codes = {name: np.concatenate([part.codes[name] for part in parts]) for name in parts[0].codes}
    return Entries(row, value, codes)


def combined(target: Target, size: int, new: Ints, old: Ints, weight: Floats) -> Target:
    """Return `size` linear combinations of a target's rows, such as means or contrasts.

    For each k, row new[k] of the result gets weight[k] × row old[k] of the target.
    """
    entries = {}
    for key, part in target.entries.items():
        k, entry = pairs(old, part.row)
        codes = {name: column[entry] for name, column in part.codes.items()}
        entries[key] = Entries(new[k], weight[k] * part.value[entry], codes)
    undefined_rows = np.bincount(new, ~target.defined[old], size)
    return Target(undefined_rows == 0, entries)


def some_rows(target: Target, rows: Ints) -> Target:
    """Return these rows of a target."""
    return combined(target, len(rows), np.arange(len(rows)), rows, np.ones(len(rows)))
