"""`exp`, `gau` and `sph`: a correlation that falls with h, the distance in units of the range.

They are exp(−h), exp(−h²), and 1 − 1.5h + 0.5h³ up to h = 1. A range is estimated as `extent` =
log(range ÷ r₀), where r₀ is so short that the nearest two positions are uncorrelated. An extent of
zero is independence.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from stook._arrays import Floats, Ints
from stook.model.kinds import Arguments, Kind
from stook.model.structures.base import Context, Parameter, Structure, Summand
from stook.model.structures.positions import labels_of, positions_of
from stook.model.terms import Piece

_EXTENT = "extent"
_LONGEST_RANGE = 20.0
"""In widths of the field."""
_NEGLIGIBLE = 1e-30
"""A smaller correlation is set to zero: denormal numbers would slow the factoring many times."""


@dataclass(frozen=True)
class Shape:
    """A correlation function. Its ranges are for positions one apart."""

    correlation: Callable[[Floats], tuple[Floats, Floats]]
    """From h², the correlation and its derivative by h²."""
    shortest_range: float
    """r₀."""
    first_range: float
    """The start, at which neighbours have a correlation of about 0.3."""


def _exponential(squares: Floats) -> tuple[Floats, Floats]:
    h = np.sqrt(squares)
    return np.exp(-h), _by_square(-np.exp(-h), h)


def _gaussian(squares: Floats) -> tuple[Floats, Floats]:
    return np.exp(-squares), -np.exp(-squares)


def _spherical(squares: Floats) -> tuple[Floats, Floats]:
    h = np.sqrt(squares)
    capped = np.minimum(h, 1.0)
    return 1 - 1.5 * capped + 0.5 * capped**3, _by_square(1.5 * (capped**2 - 1), h)


def _by_square(by_h: Floats, h: Floats) -> Floats:
    """Turn a derivative by h into one by h². At h = 0 any value serves, as θ cannot move h."""
    return by_h / np.where(h > 0, 2 * h, 1.0)


@dataclass(frozen=True, eq=False)
class Distance(Structure):
    """h² = u² + v² + 2·skew·uv, where u and v are the lags, each divided by its own range.

    That is any ellipse, without the angle that a circle lacks. An isotropic model has one range and
    no skew.
    """

    shape: Shape
    extents: tuple[Parameter, ...]
    shortest: Floats
    """r₀ for each extent."""
    lags: Floats
    """Extents × distinct lags. A grid has few, so the functions are evaluated on those alone."""
    lag: Ints
    """Positions × positions: which of them separates the two."""

    @property
    def is_isotropic(self) -> bool:
        return len(self.extents) == 1

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        if self.is_isotropic:
            return self.extents
        return (*self.extents, Parameter("skew", 0.0, -0.99, 0.99, max_step=0.3))

    @property
    def lag_codes(self) -> Ints:
        return self.lag

    def matrix(self, theta: Floats) -> Floats:
        squares, _ = self._squares(theta)
        correlations, _ = self.shape.correlation(squares)
        return np.where(correlations > _NEGLIGIBLE, correlations, 0.0)[self.lag]

    def derivatives(self, theta: Floats) -> Iterable[Floats]:
        squares, squares_by_theta = self._squares(theta)
        _, by_square = self.shape.correlation(squares)
        for inner in squares_by_theta:
            yield np.where(by_square < -_NEGLIGIBLE, by_square * inner, 0.0)[self.lag]

    def moved(self, theta: Floats, step: Floats) -> Floats:
        """A step in an extent is that share of its range."""
        is_extent = np.arange(len(theta)) < len(self.extents)
        return self.matrix(theta + np.where(is_extent, np.log1p(step), step))

    def report(self, theta: Floats) -> Mapping[str, float]:
        """Return the range.

        If anisotropic, return the longest, its ratio to the shortest and its angle from x to y.
        """
        ranges = self._ranges(theta)
        if self.is_isotropic:
            return {"range" + self.extents[0].name.removeprefix(_EXTENT): float(ranges[0])}
        skew = theta[2]
        metric = np.array([[1, skew], [skew, 1]]) / np.outer(ranges, ranges)
        values, vectors = np.linalg.eigh(metric)
        angle = np.degrees(np.arctan2(vectors[1, 0], vectors[0, 0]))
        return {
            "range": values[0] ** -0.5,
            "ratio": np.sqrt(values[1] / values[0]),
            "angle": (angle + 45) % 180 - 45,
        }

    def _ranges(self, theta: Floats) -> Floats:
        return self.shortest * np.exp(theta[: len(self.extents)])

    def _squares(self, theta: Floats) -> tuple[Floats, list[Floats]]:
        """Return h² at each distinct lag, and its derivative by each parameter."""
        in_ranges = self.lags / self._ranges(theta)[:, None]
        if self.is_isotropic:
            (u,) = in_ranges
            return u**2, [-2 * u**2]
        u, v = in_ranges
        by_skew = 2 * u * v
        cross = theta[2] * by_skew
        return u**2 + v**2 + cross, [-2 * u**2 - cross, -2 * v**2 - cross, by_skew]


def by_distance(piece: Piece, context: Context, shape: Shape) -> list[Summand]:
    """Build `exp`, `gau` or `sph`, in one or two coordinates."""
    positions, level = positions_of(piece, context)
    size = len(positions)
    lags = [column[:, None] - column for column in positions.T]
    if ("anisotropic", "true") in piece.options:
        names = [f"{_EXTENT}[{name}]" for name in piece.columns]
        # As complex numbers, pairs of lags can be sorted in one pass.
        distinct, lag = np.unique(lags[0] + 1j * lags[1], return_inverse=True)
        table = np.array([distinct.real, distinct.imag])
    else:
        names = [f"{_EXTENT}[{piece.columns[0]}]" if len(lags) == 1 else _EXTENT]
        lags = [np.sqrt(sum(along**2 for along in lags))]
        distinct, lag = np.unique(lags[0], return_inverse=True)
        table = distinct[None]
    extents = []
    shortest = []
    for name, along in zip(names, lags, strict=True):
        extent, shortest_range = _extent(name, np.abs(along), shape)
        extents.append(extent)
        shortest.append(shortest_range)
    structure = Distance(shape, tuple(extents), np.array(shortest), table, lag.reshape(size, size))
    return [Summand(level, size, structure, labels=labels_of(piece, context, level))]


def _extent(name: str, distances: Floats, shape: Shape) -> tuple[Parameter, float]:
    """Return the parameter of one range, and its r₀."""
    width = float(distances.max()) or 1.0
    to_nearest = np.where(distances > 0, distances, width).min(axis=1)
    shortest = shape.shortest_range * to_nearest.min()
    start = np.log(shape.first_range * np.median(to_nearest) / shortest)
    upper = np.log(_LONGEST_RANGE * width / shortest)
    return Parameter(name, start, 0.0, upper, max_step=0.7, is_log_range=True), shortest


def _kind(name: str, shape: Shape, further_extents: tuple[float, ...]) -> Kind:
    usage = ("x", "x, y", "x, y, anisotropic=true")
    arguments = Arguments(usage, columns=2, options={"anisotropic": ("true", "false")})
    build = partial(by_distance, shape=shape)
    return Kind(name, build, arguments, on_positions=True, further_extents=further_extents)


KINDS = (
    _kind("exp", Shape(_exponential, shortest_range=1 / 16, first_range=0.8), (1.8,)),
    _kind("gau", Shape(_gaussian, shortest_range=1 / 4, first_range=0.9), (0.7,)),
    # The spherical likelihood has a bump at each distance in the grid, so it gets one start more.
    _kind("sph", Shape(_spherical, shortest_range=1.0, first_range=2.0), (1.0, 2.0)),
)
