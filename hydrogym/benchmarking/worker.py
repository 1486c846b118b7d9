"""The process in which planners run, so that one that hangs or crashes takes nothing else with it.

It reads pickled runs from standard input, and answers each with two lines: that all code is loaded, and the outcome.
"""

import gc
import math
import os
import pickle
import random
import sys
import traceback
import warnings
from pathlib import Path
from typing import IO

import numba.core.event
import numpy as np

from hydrogym.benchmarking.outcome import Curves, Figures, Outcome
from hydrogym.benchmarking.parcel import unpack
from hydrogym.benchmarking.process import READY, Run
from hydrogym.errors import InputError, ScenarioWarning
from hydrogym.planning.plan import plan
from hydrogym.results.result import Result, replay_of
from hydrogym.simulation.simulator import Simulator

_MOST_HISTORY_POINTS = 200
_MOST_ERROR_LETTERS = 500


def serve(requests: IO[bytes], answers: IO[bytes]) -> None:
    def say(line: bytes) -> None:
        sys.stdout.flush()
        answers.write(line + b"\n")
        answers.flush()

    warnings.simplefilter("ignore", ScenarioWarning)  # loading has given them
    gc.freeze()  # or some unlucky run would pay for a sweep through all that was imported
    say(READY)
    while True:
        try:
            request = pickle.load(requests)
        except EOFError:
            os._exit(0)  # a planner's threads are not waited for
        try:
            run: Run = pickle.loads(request)
            planner, simulator = unpack(run.parcel), Simulator(run.scenario)
            planner.load_kernels(simulator)
            say(READY)
            random.seed(run.seed)
            np.random.seed(run.seed)
            compiling_s: list[float] = []
            with numba.core.event.install_timer("numba:compiler_lock", compiling_s.append):
                result = plan(
                    run.scenario, planner, seed=run.seed, time_limit_s=run.time_limit_s, forecast=run.forecast
                )
            outcome = _measure(result, simulator, sum(compiling_s))
        except BaseException as error:  # also a planner's sys.exit
            outcome = Outcome(error=_describe(error))
        say(outcome.model_dump_json().encode())


def _measure(result: Result, simulator: Simulator, compiling_s: float) -> Outcome:
    river, start = simulator.river, simulator.start_vector()
    _, trace = replay_of(result)
    running = np.vstack([list(simulator.states.decode(start).running.values()), trace.units["running"]])
    starts = sum(np.diff(counts.clip(0), axis=0).clip(0).sum() for counts in (running, -running))  # turbines, pumps
    low_hm3, high_hm3 = np.sum([lake.storage.span_hm3 for lake in river.reservoirs], axis=0)
    stored_hm3 = np.asarray(trace.reservoirs["volume_hm3"], float).sum(axis=1) - low_hm3
    power_mw = np.asarray(trace.waterways["power_mw"], float)[:, : len(river.plants)].sum(axis=1)
    bound = result.upper_bound
    figures = Figures(
        objective=result.objective,
        profit=result.profit,
        energy_mwh=result.energy_mwh,
        feasible=result.feasible,
        seconds=max((result.seconds or 0.0) - compiling_s, 0.0),
        spill_hm3=trace.flows_m3s[:, river.first_spillway :].sum() * river.timeline.hm3_per_m3s,
        starts=int(starts),
        upper_bound=bound if bound is not None and math.isfinite(bound) else None,
        guard_share=share if isinstance(share := result.details.get("guard_share"), float) else None,
    )
    fill = stored_hm3 / ((high_hm3 - low_hm3) or math.inf)
    curves = Curves(power_mw=power_mw.round(6).tolist(), fill=fill.round(6).tolist(), history=_gains(result))
    return Outcome(figures=figures, curves=curves)


def _gains(result: Result) -> list[tuple[float, float, bool]]:
    """The history's changes and its end, thinned out."""
    if (history := result.history).empty:
        return []
    changes = np.flatnonzero(history["objective"].diff().ne(0) | history["feasible"].astype(float).diff().ne(0))
    kept = changes[np.linspace(0, len(changes) - 1, _MOST_HISTORY_POINTS).round().astype(int)]
    rows = history.iloc[np.union1d(kept, [len(history) - 1])]
    return list(zip(rows["seconds"].tolist(), rows["objective"].tolist(), rows["feasible"].tolist(), strict=True))


def _describe(error: BaseException) -> str:
    text = " ".join(str(error).split())[:_MOST_ERROR_LETTERS].encode(errors="replace").decode()
    if isinstance(error, InputError):
        return text
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {text} ({Path(place.filename).name}, line {place.lineno})"
