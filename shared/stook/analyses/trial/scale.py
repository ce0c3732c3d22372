"""The scale that a trial's means are on, and the way back to that of the data."""

from dataclasses import dataclass
from math import inf
from typing import Literal, cast

import numpy as np
from scipy.special import boxcox, expit, inv_boxcox, logit

from stook._arrays import Floats

ScaleName = Literal["original", "log", "sqrt", "angular", "logit", "box-cox"]

NEED_RANGE = ("angular", "logit")


@dataclass(frozen=True)
class Scale:
    """The data's own scale, a transformation of the data, or the link of a GLMM.

    With p = (y − low) ÷ (high − low), `angular` is arcsin √p and `logit` is log(p ÷ (1 − p)).

    Box–Cox with a given λ, `power`, is (y^λ − 1)/λ. With an estimated one it is
    z = c + c·((y/c)^λ − 1)/λ, where c is `centre`, the geometric mean of the series. So z keeps the
    unit of y, is y itself at λ = 1, and loses no digits whatever that unit is.
    """

    name: ScaleName = "original"
    power: float | None = None
    centre: float | None = None
    range: tuple[float, ...] | None = None
    """The trait's lowest and highest possible values."""
    is_link: bool = False
    """Whether it transforms the means, and not the data."""

    @staticmethod
    def of(transform: str, range: tuple[float, ...] | None) -> "Scale":
        """Return the scale that the plan's `transform` names."""
        if transform == "none":
            return Scale()
        if transform in ("log", "sqrt", *NEED_RANGE):
            return Scale(cast(ScaleName, transform), range=range)
        return Scale("box-cox", power=float(transform), range=range)

    @property
    def is_given(self) -> bool:
        """Whether the values that are fitted follow from the data and the plan alone."""
        return not self.is_link and self.centre is None

    @property
    def domain(self) -> tuple[float, float]:
        """The lowest and the highest value that `back` can give."""
        if self.range is not None or self.name in NEED_RANGE:
            return self._ends
        return (-inf if self.name == "original" else 0.0), inf

    def transformed(self, y: Floats) -> Floats:
        """Return the values that are fitted."""
        return y if self.is_link else self.forward(y)

    def forward(self, y: Floats) -> Floats:
        """Return values on this scale; not finite where it has none."""
        with np.errstate(divide="ignore", invalid="ignore"):
            match self.name:
                case "log":
                    return np.log(y)
                case "sqrt":
                    return np.sqrt(y)
                case "angular":
                    return np.arcsin(np.sqrt(np.clip(self._share(y), 0, 1)))
                case "logit":
                    return logit(self._share(y))
                case "box-cox" if self.centre is not None:
                    return self.centre * (1 + boxcox(y / self.centre, self.power))
                case "box-cox":
                    return boxcox(y, self.power)
        return y

    def derivative(self, y: Floats) -> Floats:
        """Return dz/dy, by which the delta method carries an error to this scale."""
        low, high = self._ends
        with np.errstate(divide="ignore", invalid="ignore"):
            match self.name:
                case "log":
                    return 1 / y
                case "sqrt":
                    return 0.5 / np.sqrt(y)
                case "angular":
                    return 0.5 / np.sqrt((y - low) * (high - y))
                case "logit":
                    return (high - low) / ((y - low) * (high - y))
                case "box-cox" if self.power is not None:
                    return (y / (self.centre or 1.0)) ** (self.power - 1)
        return np.ones_like(y)

    def back(self, z: Floats) -> Floats:
        """Return values on the data's scale and in its range, or NaN. A mean gives a median."""
        y = self._inverse(z)
        return y if self.range is None else np.clip(y, *self._ends)

    def _inverse(self, z: Floats) -> Floats:
        low, high = self._ends
        match self.name:
            case "log":
                return np.exp(z)
            case "sqrt":
                return np.maximum(z, 0) ** 2
            case "angular":
                return low + (high - low) * np.sin(np.clip(z, 0, np.pi / 2)) ** 2
            case "logit":
                return low + (high - low) * expit(z)
            case "box-cox" if self.centre is not None:
                return self.centre * inv_boxcox(z / self.centre - 1, self.power)
            case "box-cox":
                return self._inverse_power(z)
        return z

    def _inverse_power(self, z: Floats) -> Floats:
        """With a positive λ, a mean below the image of zero stands for zero."""
        assert self.power is not None
        return inv_boxcox(np.maximum(z, -1 / self.power) if self.power > 0 else z, self.power)

    @property
    def _ends(self) -> tuple[float, float]:
        low, high = self.range or (0.0, 1.0)
        return low, high

    def _share(self, y: Floats) -> Floats:
        low, high = self._ends
        return (y - low) / (high - low)
