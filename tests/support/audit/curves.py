"""The format's series and curves."""

import bisect
import math


def at(series, step):
    return series[step] if isinstance(series, list) else series


def limit_of(spec, key, step):
    """An upper limit, which is infinite where it is not given."""
    return at(spec.get(key, math.inf), step)


def floor_of(spec, key, step):
    """The same for a lower limit."""
    return at(spec.get(key, -math.inf), step)


def curve(spec, **quantities):
    if not isinstance(spec, dict):
        return spec
    if isinstance(spec["of"], list):
        x, y = (quantities[name] for name in spec["of"])
        if "at" in spec:
            return _interpolate(x, spec["at"][0], [_interpolate(y, spec["at"][1], row) for row in spec["values"]])
        return sum(c * x**i * y**j for i, row in enumerate(spec["coefficients"]) for j, c in enumerate(row))
    x = quantities[spec["of"]]
    if "at" in spec:
        return _interpolate(x, spec["at"], spec["values"])
    low, high = spec.get("limits", (x, x))
    x = min(max(x, low), high) - spec.get("origin", 0)
    return sum(c * x**power for c, power in zip(spec["coefficients"], spec.get("powers", range(9)), strict=False))


def _interpolate(x, knots, values):
    above = bisect.bisect_right(knots, x)
    if above in (0, len(knots)):
        return values[max(above - 1, 0)]
    share = (x - knots[above - 1]) / (knots[above] - knots[above - 1])
    return values[above - 1] + share * (values[above] - values[above - 1])


def close(found, expected, what, tolerance=1e-4):
    assert abs(found - expected) <= tolerance, f"{what}: {found}, expected {expected}"
