"""Lagrange multipliers on the water constraints, after Spirovski, Arsenov and Acevski, "New method for analizing of
common operation of cascade connected hydro power stations".

## The problem

Choose a mode for each plant and step (off, or one combination of units, generating or pumping) and the variables x:
released and pumped flows, volumes, and one slack for each row that allows a range.

    maximise    F(x) − start costs,   F = Σ price × hours × power(mode, flow, head) + the value of the end stocks
    subject to  g(x) = 0              each reservoir's water balance in each step, and the rules
                low ≤ x ≤ high        storage limits, gate and spill limits, each mode's flows, each slack's range

## The Lagrangian

    L(x, λ) = F(x) − λ · g(x)

The multiplier of a balance is the value of water in that reservoir and step. Once heads and levels are replaced by
their slopes at a plan, L is a sum with one term for each variable. At given λ each is then maximised alone: a plant
takes, in each step, the mode and flow that earn most after paying for the water, and a reservoir stores what gains in
value or in head. That maximum is the dual function D(λ). It is convex, and at its minimum these separate choices meet
the constraints. Newton's method finds that minimum; no linear programme is solved.

A plant's earnings are not concave across its modes, so at the minimum a few steps may call for a mix of two modes.
Steps 2 and 3 turn this into one mode each.

## The algorithm

`planner.py` runs these in order, from a plan with every plant off and λ = 0.

1. **Relax** (`commitment.py`). Leave every step open: the plant earns the concave envelope over its modes. Minimise D,
   move the heads to the result, and minimise it once more.
2. **Dive** (`commitment.py`). Fix the earliest step that mixes two modes to the one that leaves the higher dual value.
   Minimise D again, and repeat until no mix is left.
3. **Search.** Try changes of mode that seem to pay at the present λ, and keep those that still pay at their own
   (`local_search.py`, `changes.py`). With start costs, a broken rule or very few steps, branch and bound follows
   (`branching.py`). Start costs are no part of D: only this step counts them.
4. **Settle** (`stationarity.py`). With the modes fixed, linearise at the plan, minimise D, and move there, until the
   Karush-Kuhn-Tucker conditions hold with the true heads. Offer the plan to the simulator, which alone judges it.
5. Repeat 3 and 4 at the heads of the best plan while that gains. Settle once more, to the full tolerance, and report
   the balances' multipliers as water values.

Each minimisation of D is held near the plan in hand by a proximal term (`dual.py`), since slopes hold only there. So D
bounds only that local problem, and is no bound on the true objective. The result is a local optimum where
`details["residual"]` is within the tolerance; step 4 also ends when it stalls or runs out of iterations.

## What the steps are built on

| module | job |
|---|---|
| `constraints` | x, its bounds, and the rows g, taken from the one linear model in `agents/linear`. |
| `scales` | A typical flow and a typical gain, which make tolerances and weights fit any river. |
| `modes` | The plants' modes, sampled from the simulator's kernel, and their start costs. |
| `iterate` | One plan: F, g, their slopes, and how far it is from stationary. |
| `operation`, `end_stocks` | The two parts of F at that plan: the plants' power, and the value of the water left. |
| `mode_curves` | Concave curves of earnings for every mode, and their envelopes, for steps 1 to 3. |
| `local_curves` | A concave curve that is exact near one flow or stock, for step 4. |
| `dual` | D about a plan, for any choice of those curves. |
| `compiled/` | The subproblems, D and Newton's method, in Numba. |

## What is the paper's

The paper maximises a day's energy from two plants, with heads, losses and efficiencies that depend on flow, level and
unit count (eqs. 1 to 12) and with limits on the flows (16, 17). It adds each plant's daily volume (13, 14) to the
objective with one multiplier each (15), and solves the conditions for an extreme: 48 flows and 2 multipliers.

The rest is our extension. The daily volume is split into a balance for each step, so that a full or empty reservoir
can change the value of water during the day. Prices, any network, lags, pumps, gates, spill, rules, start costs and end
values are added. The paper says neither how it solves its equations nor how it picks the unit counts, so the proximal
method of multipliers, Newton's method and steps 1 to 3 are ours too.
"""

from .planner import Lagrangian

__all__ = ["Lagrangian"]
