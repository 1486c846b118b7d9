"""`run-of-river` and `threshold`: two rules of thumb, and the guard that makes them keep the operating rules.

| module | job |
|---|---|
| `run_of_river`, `threshold` | The planners, and what each prefers. |
| `guard` | Plans the reservoirs in turn, in rounds. |
| `adviser`, `advice` | What a round's breaches change in the next. |
| `reservoir`, `outlets` | One reservoir's rules and machines, packed for the compiled code. |
| `steering` | Compiled: the flows of each step. |
| `corridor`, `ramps` | Compiled: the volumes and flows from which the rules can still be met. |
| `ranges`, `records` | Compiled: unions of ranges, the arrays and the level curve. |
| `repair` | The linear programme, for what the guard has left broken. |
"""
