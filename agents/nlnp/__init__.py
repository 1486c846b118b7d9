"""`nlnp`: the head-dependent network programme, solved by successive linear programmes.

| module | job |
|---|---|
| `planner` | The planner and its options. |
| `improve` | The local search from any plan, which alternates the next two. |
| `successive_lp` | Better flows for the same running units. |
| `commitment` | A better choice of running units. |
| `feasibility_pump` | Running units that keep the rules. |
| `mode_sequence` | For the pump: one plant's mix of modes, rounded within its run times and ramps. |
| `linearised` | The linear programme that both of them solve. |
| `point_columns`, `head_tangents`, `end_value` | Its parts for the plants, for their heads, and for the end stocks. |
| `plant_quantities`, `market`, `exempt_starts` | Its parts for rules on the machines, and for slopes and reserves. |
| `nearest` | The same programme for a baseline, which wants to stay near its own plan. |
| `operation` | How a plant runs in a replay, and the points that it could run at instead. |
| `plant_modes` | A plant's combinations of units, sampled from the kernel. |
| `piecewise` | The knots and the concave pieces of a curve. |
| `water_values` | Water values for the plan of any planner. |
"""

from .planner import NonLinearNetwork

__all__ = ["NonLinearNetwork"]
