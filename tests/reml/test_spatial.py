"""Each spatial structure against a dense covariance written from its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate, linalg, signal

from stook._errors import FitError
from stook.model.frame import Factor, Frame
from stook.model.model import Key
from stook.reml.design import build_design
from stook.reml.engine import fit_model, likelihood_of
from stook.reml.estimates import estimates
from stook.reml.far_starts import far_correlations
from stook.reml.nested.solver import NestedLikelihood
from tests.oracle import Dense, indicators, same
from tests.reml.models import model_of

SHAPES = {
    "exp": lambda h: np.exp(-h),
    "gau": lambda h: np.exp(-(h**2)),
    "sph": lambda h: np.where(h < 1, 1 - 1.5 * h + 0.5 * h**3, 0),
}
SHORTEST = {"exp": 1 / 16, "gau": 1 / 4, "sph": 1}


class Grid:
    """7 × 9 plots in random order, with holes and without its fourth column."""

    def __init__(self, seed=0, holes=True):
        rng = np.random.default_rng(seed)
        row, column = np.indices((7, 9)).reshape(2, -1)
        kept = rng.permutation(np.flatnonzero((rng.random(63) < 0.9) & (column != 3) | (not holes)))
        self.row = row[kept] + 1.0
        self.column = column[kept] + 1.0
        self.size = len(kept)
        self.g = rng.permutation(self.size) % 8
        self.y = (
            rng.normal(size=self.size) * 0.5
            + np.sin(self.row / 2)
            + np.cos(self.column / 2)
            + self.g / 4
        )
        columns = {"row": self.row, "column": self.column, "g": Factor.of([str(g) for g in self.g])}
        self.frame = Frame(columns, self.size)
        self.down = self.row[:, None] - self.row
        self.across = self.column[:, None] - self.column

    def holds(self, model, theta, covariance, x=()):
        """Compare −2LL, and the derivatives with the oracle's finite differences."""
        theta = np.array(theta)
        dense = Dense(self.y, np.column_stack([indicators(self.g), *x]), covariance)
        design = build_design(self.frame, self.y, model)
        for solver in (likelihood_of, NestedLikelihood):
            state = solver(design)(theta)
            derivatives = state.derivatives()
            close = {"rtol": 1e-5, "atol": 1e-5}
            assert state.minus2ll == pytest.approx(dense.minus2ll(theta), abs=1e-7)
            assert_allclose(derivatives.gradient, dense.gradient(theta), **close)
            assert_allclose(derivatives.average_information, dense.information(theta), **close)


@pytest.mark.parametrize("rho", [(0.6, -0.3), (0.0, 0.8)])
def test_separable_autoregression_with_a_nugget(rho):
    grid = Grid()
    down, across = np.abs(grid.down).astype(int), np.abs(grid.across).astype(int)
    model = model_of(["g"], ["units"], ["ar1(row):ar1(column)"])
    grid.holds(
        model,
        [0.3, 0.9, *rho],
        lambda t: t[0] * np.eye(grid.size) + t[1] * t[2] ** down * t[3] ** across,
    )


def test_autoregression_along_rows():
    grid = Grid(1)
    lag = np.abs(grid.across).astype(int)
    grid.holds(
        model_of(["g"], [], ["row:ar1(column)"]),
        [0.9, 0.5],
        lambda t: t[0] * same(grid.row) * t[1] ** lag,
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_distance_in_one_and_two_dimensions(shape):
    grid, f, shortest = Grid(2), SHAPES[shape], SHORTEST[shape]
    extent, eye = np.log(2.3 / shortest), np.eye(grid.size)
    grid.holds(
        model_of(["g"], ["units"], [f"row:{shape}(column)"]),
        [0.2, 0.9, extent],
        lambda t: (
            t[0] * eye + t[1] * same(grid.row) * f(np.abs(grid.across) / (shortest * np.exp(t[2])))
        ),
    )
    grid.holds(
        model_of(["g"], [f"{shape}(row, column)"]),
        [0.9, extent, 0.2],
        lambda t: (
            t[2] * eye + t[0] * f(np.hypot(grid.down, grid.across) / (shortest * np.exp(t[1])))
        ),
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_anisotropy_is_a_rotation_and_a_stretch_of_what_it_reports(shape):
    grid, shortest = Grid(3), SHORTEST[shape]
    model = model_of(["g"], ["units"], [f"{shape}(row, column, anisotropic=true)"])
    structure = build_design(grid.frame, grid.y, model).effects[1].parts[0].structure

    def covariance(t):
        shown = structure.report(t[2:])
        cos, sin = np.cos(np.radians(shown["angle"])), np.sin(np.radians(shown["angle"]))
        h = np.hypot(
            cos * grid.down + sin * grid.across,
            shown["ratio"] * (cos * grid.across - sin * grid.down),
        )
        return t[0] * np.eye(grid.size) + t[1] * SHAPES[shape](h / shown["range"])

    grid.holds(model, [0.2, 0.9, np.log(3.3 / shortest), np.log(1.7 / shortest), 0.4], covariance)


def test_linear_variance_is_a_random_walk_along_each_row():
    grid = Grid(4)
    walk = same(grid.row) * np.minimum.outer(grid.column, grid.column)
    model = model_of(["g", "row"], ["row:lv(column)"])
    grid.holds(
        model, [0.4, 0.3], lambda t: t[0] * walk + t[1] * np.eye(grid.size), [indicators(grid.row)]
    )


def arima(positions, ar, d, ma):
    """Return the covariance from the impulse response, summed d times from a start at zero."""
    response = signal.lfilter([1, *ma], [1, *(-a for a in ar)], np.eye(1, 600)[0])
    covariances = np.correlate(response, response, "full")[599:612]
    summing = np.linalg.matrix_power(np.tril(np.ones((13, 13))), d)
    index = positions.astype(int)
    summed = summing @ linalg.toeplitz(covariances / covariances[0]) @ summing.T
    return summed[np.ix_(index, index)]


@pytest.mark.parametrize(
    ("p", "d", "q"), [(1, 0, 0), (2, 0, 2), (0, 1, 0), (1, 1, 1), (3, 1, 0), (0, 2, 1)]
)
def test_arima_along_rows(p, d, q):
    grid = Grid(5)
    model = model_of(
        ["g", *["row", "row:lin(column)"][:d]], ["units"], [f"row:arima(column, {p}, {d}, {q})"]
    )
    structure = build_design(grid.frame, grid.y, model).effects[1].parts[0].structure

    def covariance(t):
        shown = list((structure.report(t[2:]) or {}).values())
        return t[0] * np.eye(grid.size) + t[1] * same(grid.row) * arima(
            grid.column, shown[:p], d, shown[p:]
        )

    x = [indicators(grid.row), indicators(grid.row) * grid.column[:, None]][:d]
    grid.holds(model, [0.2, 0.7, *[0.5, -0.3, 0.4, 0.2][: p + q]], covariance, x)


def test_arima_in_two_dimensions():
    grid = Grid(6)
    grid.holds(
        model_of(["g", "row", "column"], [], ["arima(row, 0, 1, 1):arima(column, 1, 1, 0)"]),
        [0.7, -0.4, 0.3],
        lambda t: t[0] * arima(grid.row, [], 1, [t[1]]) * arima(grid.column, [t[2]], 1, []),
        [indicators(grid.row), indicators(grid.column)],
    )


def test_first_differences_give_least_squares_on_the_differenced_data():
    grid = Grid(7, holes=False)
    fitted = fit_model(
        grid.frame, grid.y, model_of(["g", "row"], [], ["row:arima(column, 0, 1, 0)"])
    )
    after, before = np.nonzero((grid.down == 0) & (grid.across == 1))
    x = indicators(grid.g)
    x, y = (x[after] - x[before])[:, 1:], grid.y[after] - grid.y[before]
    effects, squares = np.linalg.lstsq(x, y)[:2]
    assert fitted.theta[0] == pytest.approx(squares[0] / (len(y) - 7))
    assert_allclose(fitted.state.solution[1:8] - fitted.state.solution[0], effects, atol=1e-8)


def splines(x, segments):
    """Return cubic B-splines, their second-difference penalty, and the projector on its range."""
    knots = x.min() + np.ptp(x) / segments * np.arange(-3, segments + 4)
    differences = np.diff(np.eye(segments + 3), 2, axis=0)
    basis = interpolate.BSpline.design_matrix(x, knots, 3, extrapolate=True).toarray()
    return basis, differences.T @ differences, np.linalg.pinv(differences) @ differences


def test_a_spline_surface_has_five_parts():
    grid = Grid(8)
    row, column = grid.row - grid.row.mean(), grid.column - grid.column.mean()
    parts = [
        b @ np.linalg.pinv(penalty) @ b.T for b, penalty, _ in (splines(row, 6), splines(column, 7))
    ]
    parts += [parts[0] * np.outer(column, column), parts[1] * np.outer(row, row)]
    (b1, penalty1, bent1), (b2, penalty2, bent2) = splines(row, 3), splines(column, 4)
    tensor = np.einsum("ij,ik->ijk", b1, b2).reshape(grid.size, -1)
    parts.append(
        tensor
        @ np.linalg.pinv(np.kron(penalty1, bent2) + np.kron(bent1, penalty2), 1e-10)
        @ tensor.T
    )
    centring = np.eye(grid.size) - 1 / grid.size
    parts = [centring @ part @ centring for part in parts]
    parts = [*(part / part.diagonal().mean() for part in parts), np.eye(grid.size)]
    model = model_of(["g", "lin(row)", "lin(column)", "lin(row):lin(column)"], ["spl(row, column)"])
    grid.holds(
        model,
        [0.5, 0.2, 0.3, 0.1, 0.4, 0.6],
        lambda t: np.tensordot(t, parts, 1),
        [row, column, row * column],
    )


def test_a_plot_without_a_position_is_independent_with_the_same_variance():
    grid = Grid(9)
    placed = np.arange(grid.size) > 2
    grid.frame = grid.frame.adding({"row": np.where(placed, grid.row, np.nan)})
    linked = np.outer(placed, placed) | np.eye(grid.size, dtype=bool)
    distance = np.hypot(grid.down, grid.across)
    grid.holds(
        model_of(["g"], [], ["exp(row, column)"]),
        [0.9, 3.0],
        lambda t: t[0] * linked * np.exp(-16 * distance / np.exp(t[1])),
    )


def test_a_range_is_in_the_unit_of_the_positions():
    grid = Grid(10)
    metres = grid.frame.adding({"row": grid.row * 2.5 + 100, "column": grid.column * 2.5})
    fits = [
        fit_model(frame, grid.y, model_of(["g"], ["units"], ["gau(row, column)"]))
        for frame in (grid.frame, metres)
    ]
    first, second = (estimates(fitted)[-1] for fitted in fits)
    assert first.key.parameter == "range"
    assert (second.value, second.se) == pytest.approx((2.5 * first.value, 2.5 * first.se), rel=1e-4)
    assert fits[0].minus2ll == pytest.approx(fits[1].minus2ll)


@pytest.mark.parametrize(
    ("term", "row", "reason"),
    [
        ("ar1(row)", lambda row: row / 2, "BAD_POSITION"),
        ("spl(row)", lambda row: row % 2, "BAD_POSITION"),
        ("arima(row, 0, 3, 0)", lambda row: row, "LIMIT_EXCEEDED"),
        ("arima(row, 1, 0, 0)", lambda row: row * 1e6, "LIMIT_EXCEEDED"),
        ("lv(row)", lambda row: row * np.nan, "MISSING_LABEL"),
    ],
)
def test_positions_that_a_structure_cannot_use_are_refused(term, row, reason):
    grid = Grid()
    with pytest.raises(FitError) as caught:
        fit_model(grid.frame.adding({"row": row(grid.row)}), grid.y, model_of(["g"], [term]))
    assert caught.value.reason == reason


@pytest.mark.parametrize(
    ("residual", "expected"),
    [
        ("units", []),
        ("ar1(row):ar1(column)", [{"rho[row]": 0.8, "rho[column]": 0.8}]),
        ("row:arima(column, 2, 0, 1)", [{"partial_ar1[column]": 0.8, "partial_ma1[column]": -0.6}]),
        ("sph(row, column)", [{"extent": np.log(2) + 1}, {"extent": np.log(2) + 2}]),
    ],
)
def test_each_structure_gives_its_own_further_starts(residual, expected):
    grid = Grid()
    design = build_design(grid.frame, grid.y, model_of(["g"], [], [residual]))
    for start, by_name in zip(far_correlations(design), expected, strict=True):
        assert start == pytest.approx({Key("residual", name): by_name[name] for name in by_name})
