"""First decisions that several forecasts share, from a two-stage stochastic programme:

maximise    Σ over the futures of the objective of that future's network programme
subject to  each future's own rows, and equal plant and gate flows in all futures during the shared steps
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse

from hydrogym.arrays import Floats, Ints
from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..baselines.run_of_river import pass_the_water
from ..common.deadline import OutOfTimeError
from ..common.horizon import RemainingHorizon
from ..common.memory import check_modes, check_programme
from ..linear.builder import Matrix
from ..linear.fixed_head import FixedHeadModel
from ..linear.network import NetworkModel
from ..linear.programme import Programme
from ..lp import LinearProgramme
from ..nlnp.linearised import Linearised
from .windows import PlanningWindow, WindowSolver

_POWER_SEGMENTS = 4


def hedged(
    solve: WindowSolver, window: PlanningWindow, central: Trace, futures: Sequence[PlanningWindow], shared_steps: int
) -> Trace:
    """The central plan, or the one that the two-stage programme suggests, whichever does better in the futures.

    The programme is linear, so it only says where the reservoirs should stand after the shared steps. The planner finds
    the flows that lead there, and the simulator is the judge.
    """
    volumes_hm3 = None
    with suppress(OutOfTimeError):
        volumes_hm3 = shared_volumes_hm3(solve, futures, shared_steps)
    if volumes_hm3 is None:
        return central
    rival = solve(window.ending_at(shared_steps, volumes_hm3))
    return max((central, rival), key=lambda plan: _merit(solve, plan, futures, shared_steps))


def shared_volumes_hm3(solve: WindowSolver, futures: Sequence[PlanningWindow], shared_steps: int) -> Floats | None:
    """By reservoir: the futures' mean volume after the shared steps. None if the programme is not solved in time."""
    networks = [_network(solve.task(future)) for future in futures]
    matrices = [network.programme.matrix() for network in networks]
    column_counts = [len(matrix.gain) for matrix in matrices]
    first_columns = np.cumsum([0, *column_counts[:-1]])

    decisions = [
        first + _decision_columns(network, shared_steps) for first, network in zip(first_columns, networks, strict=True)
    ]
    # Each network scales money in its own way.
    money_per_gain = np.repeat([network.money_per_gain for network in networks], column_counts)
    solution = Programme.of(_tied(matrices, money_per_gain, np.array(decisions)), options={}).solve(solve.seconds)
    if solution is None:
        return None

    volumes = [
        solution.values[first + network.volume[shared_steps - 1]]
        for first, network in zip(first_columns, networks, strict=True)
    ]
    return np.asarray(np.mean(volumes, axis=0) * networks[0].horizon.hm3_per_m3s)


def _merit(solve: WindowSolver, plan: Trace, futures: Sequence[PlanningWindow], shared_steps: int) -> tuple[int, float]:
    """In how many futures a plan's first steps can be continued feasibly, and what they earn in all."""
    feasible_futures = 0
    objective = 0.0
    for future in futures:
        done, rest = future.after(plan, shared_steps)
        traces = [done]
        if not rest.is_over:
            traces.append(solve(rest))
        if all(trace.feasible for trace in traces):
            feasible_futures += 1
        objective += sum(trace.objective for trace in traces)
    return feasible_futures, objective


def _network(task: Task) -> NetworkModel:
    """One future's programme, with each plant anywhere between its full pumping and its full load.

    Where `lp`'s model lacks a feature of the river it is that of `nlnp`, in which a plant runs at any mix of its modes.
    """
    check_programme(task)
    if LinearProgramme().refusal(task.scenario) is not None:
        check_modes(task)
        linearised = Linearised(task, pass_the_water(task))
        linearised.allow_all_points()
        return linearised

    horizon = RemainingHorizon(task)
    network = FixedHeadModel(horizon, _POWER_SEGMENTS, task)
    low_m3s = np.zeros(network.pumped.shape)
    high_m3s = np.zeros(network.pumped.shape)
    for plant in range(len(task.river.plants)):
        ranges_m3s = horizon.ranges_m3s(plant, horizon.working_levels_m(plant))
        low_m3s[:, plant] = ranges_m3s.min(axis=(1, 2))
        high_m3s[:, plant] = ranges_m3s.max(axis=(1, 2))
    network.bound_plants(low_m3s, high_m3s)
    return network


def _decision_columns(network: NetworkModel, shared_steps: int) -> Ints:
    """Spill is left out: it has to follow each future's own inflow."""
    released = network.released[:shared_steps, : network.river.first_spillway]
    return np.append(released, network.pumped[:shared_steps])


def _tied(matrices: list[Matrix], money_per_gain: Floats, decisions: Ints) -> Matrix:
    """The futures side by side, with rows that equate their `decisions`, which are columns by [future, decision]."""
    identity = sparse.eye_array(len(money_per_gain), format="csr")
    ties = identity[decisions[1:].ravel()] - identity[np.tile(decisions[0], len(matrices) - 1)]
    zeros = np.zeros(ties.shape[0])
    blocks = sparse.block_diag([matrix.factors for matrix in matrices], format="csr")
    return Matrix(
        gain=np.concatenate([matrix.gain for matrix in matrices]) * money_per_gain / money_per_gain.mean(),
        low=np.concatenate([matrix.low for matrix in matrices]),
        high=np.concatenate([matrix.high for matrix in matrices]),
        factors=sparse.csc_array(sparse.vstack([blocks, ties])),
        row_low=np.concatenate([*(matrix.row_low for matrix in matrices), zeros]),
        row_high=np.concatenate([*(matrix.row_high for matrix in matrices), zeros]),
    )
