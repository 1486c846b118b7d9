"""The optimality gap, as results, benchmarks and planners all state it."""


def relative_gap(upper_bound: float, objective: float) -> float:
    """(`upper_bound` − `objective`) / |`objective`|. The divisor is at least 1, so that an objective of 0 has a gap."""
    return (upper_bound - objective) / max(abs(objective), 1.0)
