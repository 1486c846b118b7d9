"""`milp`: unit commitment by mixed-integer programming.

| module | job |
|---|---|
| `planner` | The planner and its options. |
| `head_iteration` | Solves the programme at a replay's levels, refines and replays its solution, and so on. |
| `windows` | Fix-and-optimise and relax-and-fix, for horizons that are too long to solve whole. |
| `feasibility` | Running units that keep the rules, for `nlnp` and the baselines. |
| `programme` | The mixed-integer programme, and its current solution. |
| `gate_curves` | Its part for gates whose limit is a curve. |
| `submatrix` | The programme with some columns fixed, and with binaries for the choices that are left. |
"""

from .planner import MixedIntegerProgramme
from .windows import improve_by_windows, rebuild_by_windows

__all__ = ["MixedIntegerProgramme", "improve_by_windows", "rebuild_by_windows"]
