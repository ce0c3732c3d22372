"""The covariance structures, by the name that a term calls them."""

from collections.abc import Callable

from stook._errors import FitError
from stook.reml.structures import arima, autoregressive, distance, levels, loadings, relationship, spline
from stook.reml.structures.base import Context, Summand
from stook.reml.terms import RELATIONSHIPS, Piece

_BUILDERS: dict[str | None, Callable[[Piece, Context], list[Summand]]] = {
    "diag": levels.diagonal,
    **dict.fromkeys(("cs", "csh"), levels.compound_symmetry),
    **dict.fromkeys(("us", "unr"), loadings.unstructured),
    "fa": loadings.factor_analytic,
    **dict.fromkeys(RELATIONSHIPS, relationship.related),
    "ar1": autoregressive.first_order,
    **dict.fromkeys(("exp", "gau", "sph"), distance.by_distance),
    "lv": arima.linear_variance,
    "arima": arima.integrated,
    "spl": spline.p_spline,
}


def summands(piece: Piece, context: Context) -> list[Summand]:
    """Return the covariance of a wrapped factor."""
    if piece.wrapper not in _BUILDERS:
        raise FitError(f"{piece} cannot be part of a random or residual term.", "BAD_TERM", term=piece)
    return _BUILDERS[piece.wrapper](piece, context)
