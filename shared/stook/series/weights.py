"""The error covariance that a later stage gives to a set of means."""

import numpy as np

from stook._arrays import Floats


def error_covariance(omega: Floats, weights: str) -> Floats:
    """Return Ω itself, or the variances that stand for it."""
    if weights == "full" or len(omega) == 1:
        return omega
    if weights == "smith":
        return 1 / np.linalg.inv(omega).diagonal()
    if weights == "avvar":
        size = len(omega)
        return np.full(size, (np.trace(omega) - omega.sum() / size) / (size - 1))
    return omega.diagonal()
