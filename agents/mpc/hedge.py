"""First decisions that several forecasts share."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse

from hydrogym.arrays import Floats
from hydrogym.simulation.simulator import Trace

from ..common.deadline import OutOfTimeError
from ..common.horizon import RemainingHorizon
from ..common.memory import check_programme
from ..linear.builder import Matrix
from ..linear.programme import Programme
from ..lp.fixed_head import FixedHeadModel
from .windows import Solver, Window

_SEGMENTS = 4


def hedged(solve: Solver, window: Window, central: Trace, futures: Sequence[Window], shared: int) -> Trace:
    """The central plan, or the one that the two-stage programme suggests, whichever does better in the futures.

    The programme is linear, so it only says where the lakes should stand after the shared steps. The planner finds the
    way there, and the simulator is the judge.
    """
    volumes_hm3 = None
    with suppress(OutOfTimeError):
        volumes_hm3 = shared_volumes_hm3(solve, futures, shared)
    if volumes_hm3 is None:
        return central
    rival = solve(window.ending_at(shared, volumes_hm3))
    return max((central, rival), key=lambda plan: _merit(solve, plan, futures, shared))


def _merit(solve: Solver, plan: Trace, futures: Sequence[Window], shared: int) -> tuple[int, float]:
    """In how many futures a plan's first steps leave a feasible way on, and what they earn in all."""
    feasible, objective = 0, 0.0
    for future in futures:
        parts, rest = future.after(plan, shared)
        traces = [parts] if rest.state.step == rest.simulator.river.timeline.steps else [parts, solve(rest)]
        feasible += all(trace.feasible for trace in traces)
        objective += sum(trace.objective for trace in traces)
    return feasible, objective


def shared_volumes_hm3(solve: Solver, futures: Sequence[Window], shared: int) -> Floats | None:
    """The mean volumes after the shared steps, where each future has a network programme and all are tied."""
    networks = []
    for future in futures:
        check_programme(task := solve.task(future))
        networks.append(network := FixedHeadModel(horizon := RemainingHorizon(task), _SEGMENTS, task))
        ranges = [
            horizon.ranges_m3s(plant, horizon.working_levels_m(plant)) for plant in range(network.pumped.shape[1])
        ]
        if ranges:
            network.bound_plants(*(np.stack([end(r, axis=(1, 2)) for r in ranges], axis=1) for end in (np.min, np.max)))
    parts = [network.programme.matrix() for network in networks]
    starts = np.cumsum([0, *(len(part.gain) for part in parts)])
    links = futures[0].simulator.river.first_spillway
    # Spill is left out: it has to follow each future's own inflow.
    decisions = np.array(
        [
            start + np.append(n.released[:shared, :links], n.pumped[:shared])
            for start, n in zip(starts, networks, strict=False)
        ]
    )
    pick = sparse.eye_array(int(starts[-1]), format="csr")
    ties = pick[decisions[1:].ravel()] - pick[np.tile(decisions[0], len(parts) - 1)]
    gain, low, high, row_low, row_high = (
        np.concatenate([getattr(part, key) for part in parts]) for key in ("gain", "low", "high", "row_low", "row_high")
    )
    money = np.repeat([network.money_per_gain for network in networks], np.diff(starts))
    blocks = sparse.block_diag([part.factors for part in parts], format="csr")
    tied = Matrix(
        gain=gain * money / money.mean(),
        low=low,
        high=high,
        factors=sparse.csc_array(sparse.vstack([blocks, ties])),
        row_low=np.append(row_low, np.zeros(ties.shape[0])),
        row_high=np.append(row_high, np.zeros(ties.shape[0])),
    )
    found = Programme.of(tied, options={}).solve(solve.seconds)
    if found is None:
        return None
    ends = [found.values[start + network.volume[shared - 1]] for start, network in zip(starts, networks, strict=False)]
    return np.asarray(np.mean(ends, axis=0) * networks[0].horizon.hm3_per_m3s)
