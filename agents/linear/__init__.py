"""The one linear model of a river.

| module | job |
|---|---|
| `builder` | Writes a sparse programme in named blocks of columns and rows. |
| `programme` | The same, kept in HiGHS so that it can be changed and solved again. It is the only way into HiGHS. |
| `timed_programme` | A programme that keeps to a time limit, however large it is. |
| `branch_and_cut` | One run of HiGHS on a mixed-integer programme. |
| `water_balance` | The rows of the water balance. |
| `rule_rows` | Any rule of the table, as rows. |
| `breaches` | What it costs a programme to break one. |
| `losses`, `cut_rows` | Evaporation and unserved water, and the end value of cuts. |
| `network` | Those rows with elastic rules, gates and water values, for `lp`, `nlnp`, `milp` and `mpc`. |
| `fixed_head`, `envelope` | The network with each plant's power as a few straight segments: the programme of `lp`. |
| `dive` | From a network's optimum to flows that the units can take, with backtracking. |
| `allowed_flows`, `ramp_traps` | For the dive: the gaps between those flows, and the ones that a ramp cannot cross. |
| `rounds` | Dives and replays in turn, until the simulator does what the programme planned. |

The bound and `lagrangian` take the same rows. The bound widens them, and `lagrangian` prices them.
"""
