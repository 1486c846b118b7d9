"""The inner loops, compiled by Numba. `../dual.py` states the problem that they solve.

| module | job |
|---|---|
| `curves` | How a concave curve is stored, and the concave envelope of some samples. |
| `subproblems` | The best amount of one variable at a price. |
| `dual_function` | The sum over all variables and rows, with its gradient and Hessian in the multipliers. |
| `newton` | Newton's method, which minimises that sum. |

Compiled code allocates nothing, so the caller passes arrays for the results and for working space.
"""

from typing import Any

import numpy as np

from .curves import concave_envelopes
from .dual_function import NewtonWorkspace
from .newton import minimise_dual
from .subproblems import DualArrays, subproblem_earnings


def example_calls() -> list[tuple[Any, tuple[Any, ...]]]:
    """Each function that Python calls, with arguments of the types that it takes."""
    floats = np.zeros(1)
    ints = np.zeros(1, np.int64)
    table = np.zeros((1, 1))
    int_table = np.zeros((1, 1), np.int64)
    problem = DualArrays(
        knots=table,
        knots_at=ints,
        centre=floats,
        weight=floats,
        entries_at=ints,
        entry_row=ints,
        entry=floats,
        excess=floats,
        estimate=floats,
        softness=floats,
        cap=floats,
        diagonal_at=ints,
    )
    work = NewtonWorkspace(
        price=floats,
        price_step=floats,
        sensitivity=floats,
        gradient=floats,
        step=floats,
        hessian=floats,
        stop=np.zeros(1, bool),
    )
    return [
        (subproblem_earnings, (problem, ints, ints, floats, floats)),
        (minimise_dual, (problem, work, ints, floats, floats, ints, 0.0, 0.0, 0.0, 0)),
        (concave_envelopes, (table, table, int_table, ints, np.zeros((1, 1, 1)), int_table)),
    ]
