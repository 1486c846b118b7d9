"""A proven upper bound on the objective: a number that no feasible schedule exceeds.

The planners' own linear model cannot give one, since a tangent of a curve may cut real schedules off. Here each curve
is enclosed instead. Every step below keeps every feasible schedule, at no less than its objective, so that

    any feasible schedule's objective  ≤  the relaxation's optimum  ≤  the Lagrangian at any duals  =  the bound.

1. **Check the money and the features** (`proof`). To leave out a rule only raises the bound, but to leave out an income
   or a piece of physics would make it false. A scenario with one that the relaxation does not represent gets no bound.

2. **Find ranges** (`tightening`). Interval arithmetic on the water balance and the hard rules gives each volume, level
   and flow a finite range in each step, which no feasible schedule leaves. Narrow ranges make the next step tight.
   `passed_water` follows the water down the river, `level_limits` the rules on levels, and `ramps` the flows across the
   gaps between a plant's modes. `exempt_starts` first widens a ramp that a start or a stop may pass.

3. **Enclose the curves** over those ranges. Affine arithmetic (`affine`) gives a plane and a guaranteed error for each
   small cell of a curve. From these come a polyline for each curve of volume (`polyline`), and for each unit type a set
   of points whose convex hull holds every (count, flow, levels, power) that it can run at (`unit_types` and `corners`,
   with the kernel's formulas in `unit_power` and `unit_limits`).

4. **Write the relaxation** (`relaxation`), a linear programme in which some columns must lie in such convex hulls
   (`hulls`). Take any feasible schedule, and give each column the value that it has in the simulator. Each of these
   then holds, and the programme's objective is at least the schedule's:

   | module | what it writes | why the schedule satisfies it |
   |---|---|---|
   | `water` | water balance, gate limits, end value | The balance is exact, and the two curves are in hulls. |
   | `losses` | evaporation, unserved water | The area is in a band, and only a dry reservoir loses less than is due. |
   | `end_cuts` | the end value of cuts | The least of the cuts is below each of them. |
   | `levels` | level and stored energy by volume | They are in a hull around the level curve. |
   | `plants` | power, room, sales and pumping cost | They are in the unit types' hulls, which over-estimate the room. |
   | `commitment` | starts and stops, and their costs | They cover each change of a count. Counts may be fractions. |
   | `market` | price impact, reserves and their sales | The cost is under-estimated, and the sale over-estimated. |
   | `modes` | whether a plant generates or pumps | A ramp bars a start or a stop, or exempts only those. |
   | `whole_units` | cuts on the counts of units | A real count is a whole number. |
   | `energy_balance` | the water balance × the level | It is implied by the balance, and ties heads to storage. |
   | `rules` | every rule that it has columns for | Each is widened by its tolerance. A soft one has priced slack. |
   | `level_cuts` | the rules on levels, in volumes | The level rises with the volume. |

5. **Price the rows** (`duality`). By weak duality, the Lagrangian at any duals of the right signs is at least the
   relaxation's optimum. It is a plain sum of maxima, over each column's two bounds and over all points of each hull.
   This sum, with a margin for rounding, is the number reported.

6. **Search for good duals** (`column_generation`). One of two `masters`, HiGHS or `interior_point`, solves the
   programme with a few of the hulls' points, and more are added as its duals call for them. It only proposes duals for
   step 5. So the bound is true whatever the solver's tolerances and wherever the search stops, and the solver's own
   objective is never reported.

`proof` runs steps 2 to 6 in `stage`s, within the time of a `timer`: first with heads free within their ranges, which is
quick, and then with heads tied to volumes, which is tight. A later stage covers only the schedules that earn at least
as much as the best plan, whose ranges are narrower. The bound is −inf where step 2 finds an empty range, or step 6
finds duals which show that the rows cannot all hold: no schedule is then feasible.

Throughout, volumes are counted in m³/s for one step, as in `linear/water_balance.py`, unless a name ends in `_hm3`.
"""

from .proof import Proof, prove_bound, why_no_bound

__all__ = ["Proof", "prove_bound", "why_no_bound"]
