"""Every planner against its time limit, on rivers that are far too large for it: python benchmarks/time_limits.py

A planner is allowed its limit + 20% + 2 s, for the whole call of `hydrogym.plan`. The longest stretch is the most CPU
time that passed between two looks at the clock, or after the last. With --cpu-clock the limit itself is in CPU time,
for a machine that has other work; HiGHS keeps its own clock, and so stops early there.
"""

import argparse
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

from large_river import large_river

import hydrogym
from hydrogym.planning import planner as planner_module

PLANNERS = "run-of-river,threshold,lp,nlnp,milp,dp,lagrangian,ga,monte-carlo,mpc,auto"
PLANTS = 30
HOURS_A_YEAR = 8760
FLOOD_STEPS = 1000
SHARED = Path(__file__).resolve().parents[2] / "shared"
CLOCK_FILES = ("deadline.py", "horizon.py", "timed_programme.py", "time_limits.py")
"""They only pass on a look at the clock, so a stretch is named after their callers."""


def head_year():
    scenario = large_river(PLANTS, HOURS_A_YEAR)
    return scenario.replace(time=scenario.time.replace(step_minutes=60))


def fixed_head_year():
    """Two-unit plants with least flows and start costs, below reservoirs that must end as they began."""
    reservoirs = []
    plants = []
    for index in range(PLANTS):
        volumes = {"max_volume_hm3": 20, "initial_volume_hm3": 10, "final_volume_hm3": 10}
        reservoirs.append({"name": f"Lake {index}", "inflow_m3s": 50 if index == 0 else 1, **volumes})
        unit = {"count": 2, "min_flow_m3s": 20, "max_flow_m3s": 60, "mw_per_m3s": 0.4, "start_cost": 100}
        target = f"Lake {index + 1}" if index + 1 < PLANTS else "outlet"
        plants.append({"name": f"Plant {index}", "from": f"Lake {index}", "to": target, "unit": [unit]})
    return hourly("fixed-head year", HOURS_A_YEAR, reservoirs, plants)


def impossible_flood():
    """More water comes than the two reservoirs may release or can hold."""
    volumes = {"max_volume_hm3": 50, "initial_volume_hm3": 25, "final_volume_hm3": 25}
    reservoirs = [
        {"name": "Upper", "inflow_m3s": 150, "max_release_m3s": 100, **volumes},
        {"name": "Lower", "inflow_m3s": 10, "max_release_m3s": 100, **volumes},
    ]
    unit = {"count": 2, "min_flow_m3s": 15, "max_flow_m3s": 40, "mw_per_m3s": 0.4}
    plants = [
        {"name": "Upper", "from": "Upper", "to": "Lower", "unit": [unit]},
        {"name": "Lower", "from": "Lower", "unit": [unit]},
    ]
    return hourly("impossible flood", FLOOD_STEPS, reservoirs, plants)


def unlike_units():
    return hydrogym.load(SHARED / "cases" / "shop_nine_lakes.toml")


RIVERS = {
    "fixed-head-year": fixed_head_year,
    "head-year": head_year,
    "unlike-units": unlike_units,
    "impossible-flood": impossible_flood,
}


def hourly(name, steps, reservoirs, plants):
    return hydrogym.Scenario.from_dict(
        {
            "name": name,
            "time": {"start": "2024-01-01T00:00:00+01:00", "step_minutes": 60, "steps": steps},
            "market": {"price": {"synthetic": "price", "mean": 70, "seed": 0}},
            "reservoir": reservoirs,
            "plant": plants,
        }
    )


class StretchMeter:
    """Notes the longest CPU time between two looks at any task's clock, from the moment that the first task is made."""

    def __init__(self):
        self.longest_s = 0.0
        self.where = ""
        self._last = None

    def patches(self):
        make_task = hydrogym.Task.__init__
        seconds_left = hydrogym.Task.seconds_left.fget

        def made(task, *arguments, **keywords):
            make_task(task, *arguments, **keywords)
            if self._last is None and keywords.get("time_limit_s") is not None:
                self._last = (time.process_time(), "start")

        def looked(task):
            self.look(caller())
            return seconds_left(task)

        yield patch.object(hydrogym.Task, "__init__", made)
        yield patch.object(hydrogym.Task, "seconds_left", property(looked))

    def look(self, place):
        if self._last is None:
            return
        now_s = time.process_time()
        before_s, place_before = self._last
        if now_s - before_s > self.longest_s:
            self.longest_s = now_s - before_s
            self.where = f"{place_before} to {place}"
        self._last = (now_s, place)


def caller():
    frame = sys._getframe()
    while frame.f_code.co_filename.endswith(CLOCK_FILES):
        frame = frame.f_back
    return f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno}"


def measure(scenario, planner, limit_s, clock):
    """One row of the table."""
    hydrogym.plan("single-plant", planner, time_limit_s=1e-3)  # loads its code
    meter = StretchMeter()
    with ExitStack() as stack:
        for each in (*meter.patches(), patch.object(planner_module, "time", SimpleNamespace(perf_counter=clock))):
            stack.enter_context(each)
        began_s = clock()
        result = hydrogym.plan(scenario, planner, time_limit_s=limit_s)
        seconds = clock() - began_s
        meter.look("end")
    for thread in threading.enumerate():  # a solver that was left to end by itself
        if thread is not threading.current_thread() and not thread.daemon:
            thread.join()

    allowed_s = 1.2 * limit_s + 2
    verdict = "ok" if seconds <= allowed_s else "LATE"
    return (
        f"{planner:13}{limit_s:6g}{result.seconds:10.2f}{seconds:8.2f}{allowed_s:9.1f} {verdict:5}"
        f"{result.feasible!s:>9}{result.objective:18,.0f}{meter.longest_s:9.2f}  {meter.where}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rivers", default=",".join(RIVERS))
    parser.add_argument("--planners", default=PLANNERS)
    parser.add_argument("--limits", default="1,5,10", help="In seconds.")
    parser.add_argument("--cpu-clock", action="store_true")
    arguments = parser.parse_args()
    clock = time.process_time if arguments.cpu_clock else time.perf_counter
    for river in arguments.rivers.split(","):
        scenario = RIVERS[river]()
        print(f"\n{river}\nplanner       limit  planning   whole  allowed       feasible         objective  stretch")
        for planner in arguments.planners.split(","):
            for limit_s in map(float, arguments.limits.split(",")):
                print(measure(scenario, planner, limit_s, clock), flush=True)


if __name__ == "__main__":
    main()
