"""The vector θ of variance parameters: each entry's name, bounds and start."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stook._arrays import Bools, Floats
from stook._errors import FitError, InputError
from stook.model.model import Key
from stook.model.structures.base import VARIANCE, Parameter

MAX_PARAMETERS = 6000
"""The information matrix is dense over them."""
FLOOR = 1e-8
"""The least that an error variance may be, relative to the data's. There it is reported as zero."""
_VARIANCE_COMPONENT = Parameter(VARIANCE, 1.0, lower=0.0, power=2)


@dataclass(frozen=True)
class Parameters:
    """Arrays over θ, in the unit of the data."""

    keys: tuple[Key, ...]
    definitions: tuple[Parameter, ...]
    """Each as its structure declares it."""
    start: Floats
    lower: Floats
    upper: Floats
    max_step: Floats
    unit: Floats
    """A usual size, for what counts as small."""
    is_variance: Bools
    """V is linear in these."""
    held: Bools
    scales_of: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    """For a correlation or a range, the variances or loadings that multiply it."""

    @staticmethod
    def of(keys: tuple[Key, ...], definitions: tuple[Parameter, ...], unit: Floats) -> "Parameters":
        """Return free parameters at their own starts, each scaled by its `unit`."""
        return Parameters(
            keys,
            definitions,
            start=unit * [one.start for one in definitions],
            lower=unit * [one.lower for one in definitions],
            upper=unit * [one.upper for one in definitions],
            max_step=unit * [one.max_step for one in definitions],
            unit=unit,
            is_variance=np.array([one.is_variance for one in definitions], bool),
            held=np.zeros(len(keys), bool),
        )

    @staticmethod
    def of_variances(keys: tuple[Key, ...], usual: Floats) -> "Parameters":
        """Return variance components that start at their `usual` sizes, and may reach zero."""
        return Parameters.of(keys, (_VARIANCE_COMPONENT,) * len(keys), usual)

    def with_variance(self, term: str, usual: float) -> "Parameters":
        """Return these parameters and, last, one more variance component."""
        return Parameters(
            (*self.keys, Key(term)),
            (*self.definitions, _VARIANCE_COMPONENT),
            start=np.append(self.start, usual),
            lower=np.append(self.lower, 0.0),
            upper=np.append(self.upper, np.inf),
            max_step=np.append(self.max_step, np.inf),
            unit=np.append(self.unit, usual),
            is_variance=np.append(self.is_variance, True),
            held=np.append(self.held, False),
            scales_of=self.scales_of,
        )

    @cached_property
    def shrinks_in_stages(self) -> Bools:
        """The scales that must not jump to their lower bound in one step.

        They are the error variances, without which V is singular, and the scales without which a
        correlation has no effect and so cannot be estimated.
        """
        marked = self.is_variance & (self.lower > 0)
        for scales in self.scales_of.values():
            for scale in scales:
                marked[scale] |= self.lower[scale] >= 0
        return marked

    def starting_at(self, values: Mapping[Key, float]) -> Floats:
        """Return θ with these values, within its bounds, and with the others at their starts."""
        pairs = zip(self.keys, self.start.tolist(), strict=True)
        theta = np.clip([values.get(key, usual) for key, usual in pairs], self.lower, self.upper)
        return np.where(self.held, self.start, theta)

    def dormant(self, theta: Floats) -> Bools:
        """Return which parameters have no effect at θ, as all that multiplies them is zero."""
        dormant = np.zeros(len(theta), bool)
        for index, scales in self.scales_of.items():
            dormant[index] = all(theta[scale] <= self.lower[scale] for scale in scales)
        return dormant


class ParameterList:
    """Collects the parameters of a model as its terms are built."""

    def __init__(self) -> None:
        self._positions: dict[Key, int] = {}
        self._definitions: list[Parameter] = []
        self._units: list[float] = []
        self._scales_of: dict[int, set[int]] = {}

    def add(self, key: Key, parameter: Parameter, usual_variance: float) -> int:
        """Return a parameter's position, adding it if it is new. The variance is its term's."""
        if key not in self._positions:
            if len(self._positions) == MAX_PARAMETERS:
                message = f"The model has more than the limit of {MAX_PARAMETERS} parameters."
                raise FitError(message, "LIMIT_EXCEEDED")
            self._positions[key] = len(self._definitions)
            self._definitions.append(parameter)
            self._units.append(usual_variance ** (parameter.power / 2))
        return self._positions[key]

    def tie(self, members: list[int]) -> None:
        """Record that the unit-free parameters among `members` are multiplied by the others."""
        scales = {index for index in members if self._definitions[index].power}
        for index in set(members) - scales:
            self._scales_of.setdefault(index, set()).update(scales)

    def finish(self, start: Mapping[Key, float], hold: Mapping[Key, float]) -> Parameters:
        """Return the parameters, with the caller's starts and held values."""
        unit = np.array(self._units, np.float64)
        parameters = Parameters.of(tuple(self._positions), tuple(self._definitions), unit)
        for key, index in self._positions.items():
            if key in hold:
                _hold(parameters, index, hold[key])
            elif key in start:
                at_least = max(start[key], parameters.lower[index])
                parameters.start[index] = min(at_least, parameters.upper[index])
        if not self._scales_of:
            return parameters
        scales_of = {index: tuple(sorted(scales)) for index, scales in self._scales_of.items()}
        return replace(parameters, scales_of=scales_of)


def _hold(parameters: Parameters, index: int, value: float) -> None:
    """Hold one parameter, in place. An error variance that is held at zero gets its floor."""
    lower = parameters.lower[index]
    least = 0.0 if parameters.is_variance[index] else lower
    if not (least <= value <= parameters.upper[index] and np.isfinite(value)):
        key = parameters.keys[index]
        message = f"The {key.parameter} of {key.term} cannot be held at {value}"
        raise InputError(f"{message}: that is out of bounds.", "BAD_HOLD", term=key.term)
    if value == 0:
        value = max(0.0, lower)
    parameters.held[index] = True
    parameters.start[index] = value
    parameters.lower[index] = min(lower, value)
