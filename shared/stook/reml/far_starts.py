"""Further starts for a spatial model, whose likelihood may have several optima."""

from collections.abc import Iterator, Mapping

import numpy as np

from stook._linear import NotPositiveDefinite
from stook.model.model import Key
from stook.reml.design import Design
from stook.reml.fitted import Fitted


def far_correlations(design: Design) -> Iterator[dict[Key, float]]:
    """Yield values at which the model's correlations reach far; none if it has no correlation."""
    parameters = design.parameters
    for added_extent in _further_extents(design):
        start = {}
        for index, definition in enumerate(parameters.definitions):
            if definition.is_log_range:
                start[parameters.keys[index]] = float(parameters.start[index]) + added_extent
            elif definition.far_start is not None:
                start[parameters.keys[index]] = definition.far_start
        if start:
            yield start


def at_best_scale(fitted: Fitted, start: Mapping[Key, float]) -> dict[Key, float]:
    """Return a start for a fit's model, with V multiplied by y′Py ÷ (n − rank X).

    That is the best V of its shape. From one that is far too small, the steps would make up for it
    by driving the correlations towards 1, and take a hundred evaluations to come back.
    """
    design = fitted.design
    parameters = design.parameters
    if design.known or parameters.held.any():
        return dict(start)
    theta = parameters.starting_at(start)
    try:
        factor = design.y @ fitted.likelihood(theta).py / fitted.residual_df
    except NotPositiveDefinite:
        return dict(start)
    powers = np.array([definition.power for definition in parameters.definitions])
    return dict(zip(parameters.keys, (theta * factor ** (powers / 2)).tolist(), strict=True))


def _further_extents(design: Design) -> tuple[float, ...]:
    """Return those of the structure that asks for most. Without a range there is one start too."""
    pieces = [piece for origin in design.origins for piece in origin.term.pieces]
    longest = max((piece.kind.further_extents for piece in pieces), key=len, default=())
    return longest or (0.0,)
