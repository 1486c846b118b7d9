"""Curves: functions of one or two named quantities, given as a table or a polynomial."""

from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Discriminator, Tag, model_validator

from hydrogym.arrays import Floats, Ints
from hydrogym.errors import suggest
from hydrogym.model.limits import CURVE_POINTS, POLYNOMIAL_TERMS
from hydrogym.model.table import Number, Table


def _depth(value: Any) -> str:
    if not isinstance(value, list):
        return "<number>"
    return "<rows>" if value and isinstance(value[0], list) else "<list>"


_Row = Annotated[list[Number], Tag("<list>")]
_Numbers = Annotated[
    _Row | Annotated[list[list[Number]], Tag("<rows>")],
    Discriminator(_depth, custom_error_type="list_type"),
]
_Origin = Annotated[Annotated[Number, Tag("<number>")] | _Row, Discriminator(_depth, custom_error_type="float_type")]


class Curve(Table):
    """A table (`at`, `values`) or a polynomial (`coefficients`) of the quantities named in `of`."""

    of: Annotated[
        Annotated[str, Tag("<one>")] | Annotated[list[str], Tag("<two>")],
        Discriminator(lambda value: "<two>" if isinstance(value, list) else "<one>"),
    ]
    at: _Numbers | None = None
    values: _Numbers | None = None
    coefficients: _Numbers | None = None
    limits: _Numbers | None = None
    origin: _Origin | None = None
    powers: _Numbers | None = None

    @property
    def quantities(self) -> list[str]:
        return [self.of] if isinstance(self.of, str) else self.of

    @property
    def is_table(self) -> bool:
        return self.at is not None

    @property
    def grid(self) -> Floats:
        """The values or the coefficients, with one dimension for each quantity."""
        return np.array(self.values if self.is_table else self.coefficients, dtype=float)

    def knots(self, axis: int) -> Floats:
        """Where the curve may bend along one quantity: a table's points, or a polynomial's limits."""
        return np.array(self._along(self.at or self.limits, axis, []), dtype=float)

    def limits_of(self, axis: int) -> tuple[float, float]:
        low, high = self._along(self.limits, axis, [-np.inf, np.inf])
        return low, high

    def origin_of(self, axis: int) -> float:
        return float(self._along(self.origin, axis, 0.0))

    def powers_of(self, axis: int) -> Floats:
        return np.array(self._along(self.powers, axis, range(self.grid.shape[axis])), dtype=float)

    def __call__(self, **quantities: ArrayLike) -> Floats:
        """The curve at arrays of its quantities, passed by name."""
        points = np.broadcast_arrays(*(np.asarray(quantities[name], dtype=float) for name in self.quantities))
        if self.is_table and len(points) == 1:
            return np.asarray(np.interp(points[0], self.knots(0), self.grid))
        if self.is_table:
            grid, (rows, columns) = self.grid, (self._neighbours(axis, point) for axis, point in enumerate(points))
            return np.asarray(
                sum(grid[row, column] * down * across for row, down in rows for column, across in columns)
            )
        with np.errstate(all="ignore"):
            weights = [self._weights(axis, point) for axis, point in enumerate(points)]
            along_first = weights[0] @ self.grid
            return np.asarray(along_first if len(weights) == 1 else (along_first * weights[1]).sum(axis=-1))

    def _neighbours(self, axis: int, points: Floats) -> list[tuple[Ints, Floats]]:
        """The table's points below and above each of `points`, and their weights."""
        knots = self.knots(axis)
        place = np.interp(points, knots, np.arange(len(knots)))
        below = np.nan_to_num(place).astype(np.int64)
        return [(below, 1 - (place - below)), (np.minimum(below + 1, len(knots) - 1), place - below)]

    def _weights(self, axis: int, points: Floats) -> Floats:
        """What each of a polynomial's coefficients is multiplied by at each point."""
        powers = self.powers_of(axis)
        base = (np.clip(points, *self.limits_of(axis)) - self.origin_of(axis))[..., None]
        return np.asarray(np.where(powers % 1 == 0, base, np.maximum(base, 0)) ** powers)

    def _along(self, setting: Any, axis: int, default: Any) -> Any:
        if setting is None:
            return default
        return setting[axis] if len(self.quantities) == 2 else setting

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        count = len(self.quantities)
        if count not in (1, 2) or len(set(self.quantities)) < count:
            raise ValueError(f"`of` is {self.of!r}. Name one quantity, or two different ones.")
        table_keys = [key for key in ("at", "values") if getattr(self, key) is not None]
        polynomial_keys = [
            key for key in ("coefficients", "limits", "origin", "powers") if getattr(self, key) is not None
        ]
        if (len(table_keys), polynomial_keys[:1]) not in ((2, []), (0, ["coefficients"])):
            raise ValueError(
                f"got {', '.join(table_keys + polynomial_keys) or 'only `of`'}. "
                "Give `at` and `values` for a table, or `coefficients` for a polynomial."
            )
        self._check_nesting(count)
        for axis, quantity in enumerate(self.quantities):
            self._check_axis(axis, quantity)
        return self

    def _check_nesting(self, count: int) -> None:
        key = "values" if self.is_table else "coefficients"
        rows = getattr(self, key)
        shape, wording = (("<list>", "one list of numbers"), ("<rows>", "a list of lists"))[count - 1]
        for name in (key, "at", "limits", "powers"):
            value = getattr(self, name)
            if value is not None and (_depth(value) != shape or not value):
                raise ValueError(f"`{name}` is {value!r}. For a curve of {self.of!r}, give {wording}.")
        if count == 1:
            if isinstance(self.origin, list):
                raise ValueError(f"`origin` is {self.origin!r}. Give one number.")
            return
        if len({len(row) for row in rows}) > 1 or not rows[0]:
            raise ValueError(f"the rows of `{key}` have lengths {[len(row) for row in rows]}. Fill them equally.")
        for name in ("at", "limits", "origin", "powers"):
            value = getattr(self, name)
            if value is not None and (not isinstance(value, list) or len(value) != 2):
                raise ValueError(f"`{name}` is {value!r}. Give a list of two, one for each quantity.")

    def _check_axis(self, axis: int, quantity: str) -> None:
        size, knots = self.grid.shape[axis], self.knots(axis)
        if self.is_table:
            if len(knots) != size:
                raise ValueError(f"`at` has {len(knots)} points of {quantity}, and `values` {size}. Give as many.")
            if (falls := np.flatnonzero(np.diff(knots) < 0)).size:
                before, after = knots[falls[0] : falls[0] + 2]
                raise ValueError(f"`at` falls from {before:g} to {after:g}. List the points in rising order.")
        elif self.limits is not None and (len(knots) != 2 or knots[0] > knots[1]):
            raise ValueError(f"`limits` of {quantity} is {knots.tolist()}. Give [low, high].")
        elif len(self.powers_of(axis)) != size:
            raise ValueError(f"{len(self.powers_of(axis))} `powers` for {size} coefficients. Give as many.")


def evaluate(curve: float | Curve, **quantities: ArrayLike) -> Floats:
    """A constant or a curve, in the shape that all the quantities broadcast to."""
    shape = np.broadcast_shapes(*(np.shape(points) for points in quantities.values()))
    return np.broadcast_to(curve(**quantities) if isinstance(curve, Curve) else curve, shape).astype(float)


def depends_on(curve: float | Curve | None, quantity: str) -> bool:
    return isinstance(curve, Curve) and quantity in curve.quantities


def of(*allowed: str) -> AfterValidator:
    """An annotation that limits a curve's size, and which quantities it may be a function of."""

    def check(curve: float | Curve) -> float | Curve:
        if not isinstance(curve, Curve):
            return curve
        for quantity, size in zip(curve.quantities, curve.grid.shape, strict=True):
            if quantity not in allowed:
                raise ValueError(f"it cannot be a curve of {quantity!r}. {suggest(quantity, allowed)}")
            (CURVE_POINTS if curve.is_table else POLYNOMIAL_TERMS).check(size, f"along {quantity} it has")
        return curve

    return AfterValidator(check)


def sample_points(curve: float | Curve, quantity: str, low: float, high: float, count: int = 65) -> Floats:
    """Rising points from `low` to `high` that include every bend of the curve between them."""
    points = np.linspace(low, high, count)
    if isinstance(curve, Curve) and quantity in curve.quantities:
        points = np.concatenate([points, curve.knots(curve.quantities.index(quantity)).clip(low, high)])
    return np.unique(points)


def _form(value: Any) -> str:
    return "<curve>" if isinstance(value, dict | Curve) else "<number>"


CurveValue = Annotated[Annotated[Number, Tag("<number>")] | Annotated[Curve, Tag("<curve>")], Discriminator(_form)]
