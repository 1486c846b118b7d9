"""Curves: functions of one or two named quantities, given as a table or a polynomial.

A table is interpolated linearly (bilinearly for two quantities), and is constant beyond its ends. A polynomial is

    f(x) = Σ_i c[i] u^p[i]        f(x, y) = Σ_i Σ_j c[i][j] u^p[i] v^q[j]

where u = clip(x, limits) − origin, v is the same for y, and the powers are 0, 1, 2, ... unless they are given. Under a
fractional power, a negative u or v counts as 0.
"""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Discriminator, Tag, model_validator

from hydrogym.arrays import Floats, Ints
from hydrogym.errors import suggest
from hydrogym.model.limits import CURVE_POINTS, POLYNOMIAL_TERMS
from hydrogym.model.table import Number, Table


def _nesting_tag(value: Any) -> str:
    """Tells pydantic whether it has a number, a list, or a list of lists."""
    if not isinstance(value, list):
        return "<number>"
    return "<rows>" if value and isinstance(value[0], list) else "<list>"


_Row = Annotated[list[Number], Tag("<list>")]
_Numbers = Annotated[
    _Row | Annotated[list[list[Number]], Tag("<rows>")],
    Discriminator(_nesting_tag, custom_error_type="list_type"),
]
_Origin = Annotated[
    Annotated[Number, Tag("<number>")] | _Row, Discriminator(_nesting_tag, custom_error_type="float_type")
]


class Curve(Table):
    """A table (`at`, `values`) or a polynomial (`coefficients`) of the quantities named in `of`.

    With two quantities, `at`, `limits`, `origin` and `powers` hold an entry for each, and `values` or `coefficients`
    a row for each point or power of the first. `axis` is a quantity's place in `of`.

    >>> level = Curve(of="volume_hm3", at=[0, 10], values=[100, 120])
    >>> float(level(volume_hm3=2.5))
    105.0
    """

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
        """The range to which a polynomial clips one quantity."""
        low, high = self._along(self.limits, axis, [-np.inf, np.inf])
        return low, high

    def origin_of(self, axis: int) -> float:
        """What a polynomial subtracts from one quantity."""
        return float(self._along(self.origin, axis, 0.0))

    def powers_of(self, axis: int) -> Floats:
        """The power of one quantity in each term of a polynomial."""
        return np.array(self._along(self.powers, axis, range(self.grid.shape[axis])), dtype=float)

    def __call__(self, **quantities: ArrayLike) -> Floats:
        """The curve at arrays of its quantities, passed by name."""
        points = np.broadcast_arrays(*(np.asarray(quantities[name], dtype=float) for name in self.quantities))
        if self.is_table:
            return self._table_at(points)
        return self._polynomial_at(points)

    def _table_at(self, points: Sequence[Floats]) -> Floats:
        grid = self.grid
        if len(points) == 1:
            return np.asarray(np.interp(points[0], self.knots(0), grid))
        rows = self._neighbours(0, points[0])
        columns = self._neighbours(1, points[1])
        corners = (
            grid[row, column] * row_weight * column_weight
            for row, row_weight in rows
            for column, column_weight in columns
        )
        return np.asarray(sum(corners))

    def _neighbours(self, axis: int, points: Floats) -> list[tuple[Ints, Floats]]:
        """The table's points below and above each of `points`, and their weights."""
        knots = self.knots(axis)
        position = np.interp(points, knots, np.arange(len(knots)))
        below = np.nan_to_num(position).astype(np.int64)
        above = np.minimum(below + 1, len(knots) - 1)
        weight_above = position - below
        return [(below, 1 - weight_above), (above, weight_above)]

    def _polynomial_at(self, points: Sequence[Floats]) -> Floats:
        with np.errstate(all="ignore"):
            summed_over_first = self._monomials(0, points[0]) @ self.grid
            if len(points) == 1:
                return np.asarray(summed_over_first)
            return np.asarray((summed_over_first * self._monomials(1, points[1])).sum(axis=-1))

    def _monomials(self, axis: int, points: Floats) -> Floats:
        """What each of a polynomial's coefficients is multiplied by at each point."""
        powers = self.powers_of(axis)
        from_origin = np.clip(points, *self.limits_of(axis)) - self.origin_of(axis)
        base = from_origin[..., None]
        is_whole_power = powers % 1 == 0
        return np.asarray(np.where(is_whole_power, base, np.maximum(base, 0)) ** powers)

    def _along(self, setting: Any, axis: int, default: Any) -> Any:
        """One quantity's part of a setting such as `limits`."""
        if setting is None:
            return default
        return setting[axis] if len(self.quantities) == 2 else setting

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        count = len(self.quantities)
        if count not in (1, 2) or len(set(self.quantities)) < count:
            raise ValueError(f"`of` is {self.of!r}. Name one quantity, or two different ones.")
        self._check_keys()
        self._check_nesting()
        if count == 2:
            self._check_two_quantities()
        for axis, quantity in enumerate(self.quantities):
            if self.is_table:
                self._check_table_axis(axis, quantity)
            else:
                self._check_polynomial_axis(axis, quantity)
        return self

    @property
    def _grid_key(self) -> str:
        return "values" if self.is_table else "coefficients"

    def _check_keys(self) -> None:
        keys = ("at", "values", "coefficients", "limits", "origin", "powers")
        given = [key for key in keys if getattr(self, key) is not None]
        is_table = given == ["at", "values"]
        is_polynomial = self.coefficients is not None and self.at is None and self.values is None
        if not is_table and not is_polynomial:
            raise ValueError(
                f"got {', '.join(given) or 'only `of`'}. "
                "Give `at` and `values` for a table, or `coefficients` for a polynomial."
            )

    def _check_nesting(self) -> None:
        has_one_quantity = len(self.quantities) == 1
        tag = "<list>" if has_one_quantity else "<rows>"
        wording = "one list of numbers" if has_one_quantity else "a list of lists"
        for key in (self._grid_key, "at", "limits", "powers"):
            value = getattr(self, key)
            if value is not None and (_nesting_tag(value) != tag or not value):
                raise ValueError(f"`{key}` is {value!r}. For a curve of {self.of!r}, give {wording}.")
        if has_one_quantity and isinstance(self.origin, list):
            raise ValueError(f"`origin` is {self.origin!r}. Give one number.")

    def _check_two_quantities(self) -> None:
        lengths = [len(row) for row in getattr(self, self._grid_key)]
        if len(set(lengths)) > 1 or lengths[0] == 0:
            raise ValueError(f"the rows of `{self._grid_key}` have lengths {lengths}. Fill them equally.")
        for key in ("at", "limits", "origin", "powers"):
            value = getattr(self, key)
            if value is not None and (not isinstance(value, list) or len(value) != 2):
                raise ValueError(f"`{key}` is {value!r}. Give a list of two, one for each quantity.")

    def _check_table_axis(self, axis: int, quantity: str) -> None:
        size = self.grid.shape[axis]
        knots = self.knots(axis)
        if len(knots) != size:
            raise ValueError(f"`at` has {len(knots)} points of {quantity}, and `values` {size}. Give as many.")
        falls = np.flatnonzero(np.diff(knots) < 0)
        if falls.size:
            first = falls[0]
            raise ValueError(
                f"`at` falls from {knots[first]:g} to {knots[first + 1]:g}. List the points in rising order."
            )

    def _check_polynomial_axis(self, axis: int, quantity: str) -> None:
        limits = self.knots(axis)
        if self.limits is not None and (len(limits) != 2 or limits[0] > limits[1]):
            raise ValueError(f"`limits` of {quantity} is {limits.tolist()}. Give [low, high].")
        size = self.grid.shape[axis]
        power_count = len(self.powers_of(axis))
        if power_count != size:
            raise ValueError(f"{power_count} `powers` for {size} coefficients. Give as many.")


def evaluate(curve: float | Curve, **quantities: ArrayLike) -> Floats:
    """A constant or a curve, in the shape that all the quantities broadcast to."""
    shape = np.broadcast_shapes(*(np.shape(points) for points in quantities.values()))
    values = curve(**quantities) if isinstance(curve, Curve) else curve
    return np.broadcast_to(values, shape).astype(float)


def depends_on(curve: float | Curve | None, quantity: str) -> bool:
    return isinstance(curve, Curve) and quantity in curve.quantities


def of(*allowed: str) -> AfterValidator:
    """An annotation that limits a curve's size, and which quantities it may be a function of."""

    def check(curve: float | Curve) -> float | Curve:
        if not isinstance(curve, Curve):
            return curve
        size_limit = CURVE_POINTS if curve.is_table else POLYNOMIAL_TERMS
        for quantity, size in zip(curve.quantities, curve.grid.shape, strict=True):
            if quantity not in allowed:
                raise ValueError(f"it cannot be a curve of {quantity!r}. {suggest(quantity, allowed)}")
            size_limit.check(size, f"along {quantity} it has")
        return curve

    return AfterValidator(check)


def sample_points(curve: float | Curve, quantity: str, low: float, high: float, count: int = 65) -> Floats:
    """Rising points from `low` to `high` that include every bend of the curve between them."""
    points = np.linspace(low, high, count)
    if isinstance(curve, Curve) and quantity in curve.quantities:
        knots = curve.knots(curve.quantities.index(quantity))
        points = np.concatenate([points, knots.clip(low, high)])
    return np.unique(points)


def _form_tag(value: Any) -> str:
    return "<curve>" if isinstance(value, dict | Curve) else "<number>"


CurveValue = Annotated[Annotated[Number, Tag("<number>")] | Annotated[Curve, Tag("<curve>")], Discriminator(_form_tag)]
"""The type of a key that takes a constant or a curve."""
