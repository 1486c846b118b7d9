"""Damping for iterations of the form x += weight × residual, where plain substitution could swing for ever."""

from hydrogym.kernel.jit import inline


@inline
def next_weight(weight: float, last_residual: float, residual: float) -> float:
    """The weight that makes the next move a secant step, but at most 1 and at most double the last."""
    most = min(2 * weight, 1.0)
    progress = last_residual * (last_residual - residual)
    if progress > 0:
        return min(weight * last_residual**2 / progress, most)
    return most
