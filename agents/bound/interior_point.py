"""A primal-dual interior-point method, after Mehrotra, for a programme that gains columns while it is solved.

With each column scaled to lie between 0 and 1, and a slack column in each row that is a range, the programme is

    maximise gain @ x    subject to    A x = b,    0 ≤ x ≤ 1.

Each step is one of Newton's towards the point of the central path that has a smaller μ:

    A x − b = μ × duals / usual_dual²,    gain − Aᵀ duals = high_price − low_price,
    low_price × x = high_price × (1 − x) = μ.

The rows' small give keeps the duals finite where the rows leave no room, as for a unit that is out of service.

A step takes one sparse factorisation of A D Aᵀ, which is nearly banded for a river, and a few dozen suffice at any
size. The simplex method needs several pivots for each row. HiGHS has an interior-point method too, but one that can
neither take in columns nor be resumed. Nothing here has to be accurate, since any duals prove a bound.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, diags_array, eye_array, hstack
from scipy.sparse.linalg import splu

from hydrogym.arrays import Floats, Ints

from ..linear.builder import Matrix

_STEP_SHARE = 0.95
"""Of the way to the nearest bound. To stay well inside leaves room for the columns that come later."""
_REGULARISATION = 1e-12
"""The share that is added to the diagonal, since rows may depend on each other."""
_HUGE_DUAL_RATIO = 30
"""To the usual dual."""
_MOST_NEW_SHARE = 0.01
"""Of its range: where a new column starts at most."""
_FIRST_MU_RATIO = 10
"""To the usual dual."""

# Gondzio's centrality correctors. Each costs one more solve with the same factors.
_CORRECTORS = 2
_LONG_STEP = 0.8
"""A step this long needs none."""
_STEP_GAIN = 0.3
"""Each aims at a step that is longer by this."""
_CENTRAL_RATIO = 10
"""A product within this factor of μ counts as central."""

_PANEL_COLUMNS = 1
"""The factors are too sparse for SuperLU to gain by wider panels."""


class _Point(NamedTuple):
    """An iterate, or a direction in which it moves."""

    x: Floats
    duals: Floats
    low_price: Floats
    high_price: Floats


class InteriorPoint:
    """All limits of rows and columns must be finite. `start` must lie strictly within each column that is not fixed."""

    def __init__(self, matrix: Matrix, start: Floats, usual_dual: float) -> None:
        factors, gain, low, high, limits = _with_slack_columns(matrix)
        width = high - low
        is_free = width > 0
        self._factors = csc_array(factors @ diags_array(width))[:, is_free]
        self._gain = (gain * width)[is_free]
        self._limits = limits - factors @ low
        self._order: Ints = np.arange(len(limits))
        """The rows are kept in the order that the first factorisation finds to be sparse."""
        self._is_ordered = False

        in_middle = (low + width / 2)[len(start) :]
        x = (np.append(start, in_middle) - low)[is_free] / width[is_free]
        mu = _FIRST_MU_RATIO * usual_dual
        self._usual_dual = usual_dual
        self._point = _Point(x, np.zeros(len(limits)), low_price=mu / x, high_price=mu / (1 - x))

    @property
    def entry_count(self) -> int:
        return int(self._factors.nnz)

    @property
    def complementarity(self) -> float:
        """Σ μ, which is the duality gap once the rows hold."""
        return _complementarity(self._point)

    @property
    def has_huge_duals(self) -> bool:
        """They grow without end where the rows cannot all hold."""
        return bool(np.abs(self._point.duals).max() > _HUGE_DUAL_RATIO * self._usual_dual)

    @property
    def error(self) -> float:
        """How far the residuals of the duals and of the rows move the objective."""
        x, duals, low_price, high_price = self._point
        residuals = self._gain - self._factors.T @ duals + low_price - high_price
        return float(np.abs(residuals).sum()) + abs(_dot(duals, self._factors @ x - self._limits))

    def duals(self) -> Floats:
        duals = np.empty(len(self._order))
        duals[self._order] = self._point.duals
        return duals

    def add_columns(self, factors: csc_array, gain: Floats, high: float) -> None:
        """Columns from 0 to `high`. They start on the central path, and so near 0 that they hardly disturb the rows."""
        point = self._point
        factors = factors[self._order] * high
        gain = gain * high
        mu = _mean_product(point)
        reduced_gain = gain - factors.T @ point.duals
        x = mu / np.maximum(np.abs(reduced_gain), mu / _MOST_NEW_SHARE)
        self._factors = hstack([self._factors, factors], format="csc")
        self._gain = np.append(self._gain, gain)
        self._point = _Point(
            x=np.append(point.x, x),
            duals=point.duals,
            low_price=np.append(point.low_price, mu / x),
            high_price=np.append(point.high_price, mu / (1 - x)),
        )

    def step(self, least_complementarity: float) -> bool:
        """Take one step that aims no lower than this. Say whether the arithmetic has held up."""
        point = self._point
        try:
            system = _NewtonSystem(self._factors, self._gain, self._limits, point, self._usual_dual, self._is_ordered)
        except RuntimeError:  # it is singular
            return False
        direction = _corrected_direction(system, point, least_complementarity)
        moved = _moved(point, direction, *_longest_steps(point, direction, _STEP_SHARE))
        if not all(np.isfinite(part).all() for part in moved):
            return False
        self._point = moved
        if not self._is_ordered:
            self._reorder(system.sparse_order())
        return True

    def _reorder(self, order: Ints) -> None:
        self._factors = self._factors[order]
        self._limits = self._limits[order]
        self._point = self._point._replace(duals=self._point.duals[order])
        self._order = order
        self._is_ordered = True


class _NewtonSystem:
    """The equations of the central path, linearised at a point and factorised."""

    def __init__(
        self, factors: csc_array, gain: Floats, limits: Floats, point: _Point, usual_dual: float, is_ordered: bool
    ) -> None:
        x, duals, low_price, high_price = point
        give = _mean_product(point) / usual_dual**2
        self._factors = factors
        self._point = point
        self._weights = 1 / (low_price / x + high_price / (1 - x))
        self._reduced_gain = gain - factors.T @ duals
        self._row_aims = limits + give * duals

        weighted = factors.copy()
        weighted.data *= self._weights.repeat(np.diff(factors.indptr))
        normal = weighted @ factors.T
        normal = normal + diags_array(_REGULARISATION * normal.diagonal() + give)
        # It is positive definite, so the pivots may stay on the diagonal.
        self._factorised = splu(
            normal.tocsc(),
            permc_spec="NATURAL" if is_ordered else "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            panel_size=_PANEL_COLUMNS,
            relax=_PANEL_COLUMNS,
            options={"SymmetricMode": True, "Equil": False},
        )

    def sparse_order(self) -> Ints:
        return np.argsort(self._factorised.perm_c)

    def direction(self, low_aim: Floats | float, high_aim: Floats | float) -> _Point:
        """Towards low_price × x = `low_aim` and high_price × (1 − x) = `high_aim`."""
        x, _, low_price, high_price = self._point
        pull = self._reduced_gain + low_aim / x - high_aim / (1 - x)
        duals_change = self._factorised.solve(self._factors @ (x + self._weights * pull) - self._row_aims)
        x_change = self._weights * (pull - self._factors.T @ duals_change)
        return _Point(
            x=x_change,
            duals=duals_change,
            low_price=(low_aim - low_price * x_change) / x - low_price,
            high_price=(high_aim + high_price * x_change) / (1 - x) - high_price,
        )


def _corrected_direction(system: _NewtonSystem, point: _Point, least_complementarity: float) -> _Point:
    # The predictor aims at μ = 0. How far it gets sets the real aim, and its second-order error is corrected.
    predictor = system.direction(0.0, 0.0)
    now = _complementarity(point)
    reached = _complementarity(_moved(point, predictor, *_longest_steps(point, predictor)))
    aim = max(reached**2 / now, min(least_complementarity, now))
    mu = aim / (2 * len(point.x))
    low_aim = mu - predictor.x * predictor.low_price
    high_aim = mu + predictor.x * predictor.high_price
    direction = system.direction(low_aim, high_aim)

    steps = _longest_steps(point, direction)
    for _ in range(_CORRECTORS):
        if min(steps) > _LONG_STEP:
            break
        trial = _moved(point, direction, *np.add(steps, _STEP_GAIN).clip(max=1))
        low_aim = low_aim + _to_centre(trial.low_price * trial.x, mu)
        high_aim = high_aim + _to_centre(trial.high_price * (1 - trial.x), mu)
        corrected = system.direction(low_aim, high_aim)
        corrected_steps = _longest_steps(point, corrected)
        if sum(corrected_steps) < sum(steps):
            break
        direction = corrected
        steps = corrected_steps
    return direction


def _with_slack_columns(matrix: Matrix) -> tuple[csc_array, Floats, Floats, Floats, Floats]:
    """The factors, gains, lows and highs with a column more for each row that is a range, and what each row equals."""
    is_range = matrix.row_low < matrix.row_high
    slacks = -eye_array(len(is_range), format="csc")[:, is_range]
    return (
        hstack([matrix.factors, slacks], format="csc"),
        np.append(matrix.gain, np.zeros(is_range.sum())),
        np.append(matrix.low, matrix.row_low[is_range]),
        np.append(matrix.high, matrix.row_high[is_range]),
        np.where(is_range, 0.0, matrix.row_low),
    )


def _longest_steps(point: _Point, direction: _Point, share: float = 1.0) -> tuple[float, float]:
    """The primal and the dual step, at most 1, that go this share of the way to the nearest bound."""
    primal_rate = max((-direction.x / point.x).max(), (direction.x / (1 - point.x)).max())
    dual_rate = max((-direction.low_price / point.low_price).max(), (-direction.high_price / point.high_price).max())
    return share / max(primal_rate, share), share / max(dual_rate, share)


def _to_centre(products: Floats, mu: float) -> Floats:
    """The change that would make each product central, with a limit on that for a very large one."""
    most = mu * _CENTRAL_RATIO
    return np.asarray((products.clip(mu / _CENTRAL_RATIO, most) - products).clip(-most))


def _moved(point: _Point, direction: _Point, primal_step: float, dual_step: float) -> _Point:
    return _Point(
        x=point.x + primal_step * direction.x,
        duals=point.duals + dual_step * direction.duals,
        low_price=point.low_price + dual_step * direction.low_price,
        high_price=point.high_price + dual_step * direction.high_price,
    )


def _complementarity(point: _Point) -> float:
    return _dot(point.low_price, point.x) + _dot(point.high_price, 1 - point.x)


def _mean_product(point: _Point) -> float:
    """μ, if the point were on the central path."""
    return _complementarity(point) / (2 * len(point.x))


def _dot(first: Floats, second: Floats) -> float:
    """BLAS would share a long sum among threads, and round by their number."""
    return float((first * second).sum())
