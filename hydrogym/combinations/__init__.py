"""Which of a plant's units serve each load with the least water.

After Nikolova-Poceva et al., "Determination of optimal hydro generating unit combination in operation". At one head,

    Q(P) = the least, over combinations c, of Q_c(P),    Q_c(P) = the least flow with which c gives the load P

The kernel's dispatch gives the most power for a flow, so each Q_c is found by inverting it.

| module | job |
|---|---|
| `head` | The levels at which the plant is studied. |
| `plant_modes` | Its distinct combinations. |
| `input_output` | Each one's Q_c. |
| `envelope` | The least of them, and the loads at which that changes. |
| `loading`, `study`, `plot` | What users are given. |
"""
