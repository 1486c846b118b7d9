"""The guard, which moves a policy's requests just far enough that the rules stay within reach.

Water is counted in m³/s for one step. The time ahead is cut into periods of one or more steps. Let C[k] be all that a
reservoir releases, net of pumping, from now to the end of period k. With S[k] what it would hold then if it released
nothing and nothing more was sent from above, and A[k] what is sent from above and has arrived,

    S[k] + A[k] − most volume[k]  ≤  C[k]           ≤  S[k] + A[k] − least volume[k]
    least release[k]              ≤  C[k] − C[k−1]  ≤  most release[k]

The reservoir's corridor, low[k] ≤ C[k] ≤ high[k], is what bound propagation leaves of these:

    forwards     low[k] ≥ low[k−1] + least release[k]      high[k] ≤ high[k−1] + most release[k]
    backwards    low[k−1] ≥ low[k] − most release[k]       high[k−1] ≤ high[k] − least release[k]

A is the C of the reservoirs above, a travel time earlier. So corridors are propagated down the river, and then back up.
If the release can rise by at most u[i] within i steps, then for every j

    (j + 1) C[k]  ≥  low[k+j] + j low[k−1] − (u[1] + ... + u[j])

and a limit on its fall bounds C[k] from above in the same way.

The reservoirs are then decided from the top. Each takes the flows nearest to the request that keep C[0] in its
corridor. What is not linear in the flows, such as power and limits that move with the head, is tried on the kernel.
Together the bounds are not sufficient, so the guard is no proof. It steers by hard rules only.

    guard.py          `Guard`
    drought.py        the inflows that it assumes beyond its sight
    waterways.py      routes, capacities, and the rules on single steps
    volumes.py        the volumes that the rules allow
    power.py          the flows that rules on power need in the steps ahead
    operating.py      the arrays for rules by the day and on the machines
    periods.py        the periods ahead of a step
    records.py        the arrays of the compiled code, which is in the files below
    corridors.py      the propagation
    levels.py         limits on a step's change of level
    rates.py          limits on a step's release and change of flow, and how they pass upstream
    ramps.py          the flows that can follow one another
    choice.py         one plant's or gate's flow
    outlet_limits.py  the limits on it
    outlets.py        one reservoir's flows
    steering.py       the whole cascade's, and the trial step

A river with rules by the day or on the machines also needs these:

    days.py           daily volumes, and daily ranges of level
    run_times.py      the units that minimum up and down times hold
    paths.py          the flows ahead that this step's allows, under ramps, daily ranges and run times
    pieces.py         a plant's flows, by the units that run
    operated.py       one plant's or gate's flow, among its pieces
    redispatch.py     the plants' flows after a trial that breaks a rule on power
"""

from .drought import Drought
from .guard import Guard
from .waterways import route_end

__all__ = ["Drought", "Guard", "route_end"]
