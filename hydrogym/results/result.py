"""Replaying a schedule, and what comes of it: figures, tables and files."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats
from hydrogym.csv_cells import plain_csv_text
from hydrogym.errors import located
from hydrogym.files import is_same_file, json_text
from hydrogym.gap import relative_gap
from hydrogym.model.limits import BYTES_A_REPLAYED_STEP, check_memory
from hydrogym.model.nesting import money_terms_listed
from hydrogym.model.river import River
from hydrogym.model.scenario import ScenarioLike, as_scenario, river_of
from hydrogym.money import MONEY_TERMS
from hydrogym.out_folder import write_folder
from hydrogym.reports.cautions import plan_warnings
from hydrogym.reports.reasons import broken_rules
from hydrogym.results.outcomes import outcome_table
from hydrogym.simulation.energy import mwh_per_hm3
from hydrogym.simulation.events import Correction, Violation
from hydrogym.simulation.schedule import ScheduleLike, csv_text, read_schedule, schedule_table
from hydrogym.simulation.simulator import Simulator, Trace
from hydrogym.simulation.state import State

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUMMARY_FORMAT = 1
_ROUNDING = 1e-12
"""A gap this small is reported as 0."""


class _ScheduleFile(NamedTuple):
    """The file that a schedule was read from, as it was then."""

    path: Path
    changed_ns: int
    size_bytes: int

    @classmethod
    def at(cls, path: Path) -> Self:
        status = path.stat()
        return cls(path.absolute(), status.st_mtime_ns, status.st_size)

    def is_still_at(self, path: Path) -> bool:
        return is_same_file(self.path, path) and self == self.at(self.path)


class Result:
    """A schedule as the simulator judged it. Money is in the scenario's currency.

    Attributes:
        objective: `profit` + `end_value` − `penalty`.
        profit: `sales` − `price_impact` + `reserve_sales` − `pumping_cost` − `start_cost` − `stop_cost`.
        soft_penalty: The part of `penalty` that soft rules cost.
        feasible: Whether it breaks no hard rule.
        energy_mwh, pumping_mwh: What was generated, and what the pumps took.
        planner, forecast, seconds, upper_bound: From `plan`, and None otherwise.
        interrupted: Whether Ctrl-C cut the planner short.
        details: What the planner says about its run.

    Example:
        result = hydrogym.plan("treska")
        print(result.objective, result.table["Matka.power_mw"].max())
        result.save("out")
    """

    # One for each term of the money table.
    sales: float
    price_impact: float
    reserve_sales: float
    pumping_cost: float
    start_cost: float
    stop_cost: float
    end_value: float
    penalty: float
    soft_penalty: float

    def __init__(
        self,
        simulator: Simulator,
        trace: Trace,
        *,
        start: Floats | None = None,
        planner: str | None = None,
        forecast: str | None = None,
        seconds: float | None = None,
        upper_bound: float | None = None,
        interrupted: bool = False,
        history: Sequence[Mapping[str, float]] = (),
        details: Mapping[str, Any] | None = None,
        water_value_per_hm3: Floats | None = None,
    ) -> None:
        self._simulator = simulator
        self._river = simulator.river
        self._trace = trace
        self._start = simulator.start_vector() if start is None else start
        self._history = list(history)
        self._water_value_per_hm3 = water_value_per_hm3
        self._schedule_file: _ScheduleFile | None = None

        self.scenario = simulator.scenario
        self.planner = planner
        self.forecast = forecast
        self.seconds = seconds
        self.upper_bound = upper_bound
        self.interrupted = interrupted
        self.details = dict(details or {})

        self.objective = trace.objective
        self.profit = trace.profit
        self.feasible = trace.feasible
        for term in MONEY_TERMS:
            setattr(self, term.name, trace.total(term.name))

        plants_mwh = trace.powers_mw[:, : len(self._river.plants)] * self._river.timeline.step_hours
        self.energy_mwh = float(plants_mwh[plants_mwh > 0].sum())
        self.pumping_mwh = float(abs(plants_mwh[plants_mwh < 0].sum()))

    def __repr__(self) -> str:
        figures = f"{self.scenario.name!r}, objective={self.objective:.2f}, feasible={self.feasible}"
        if self.warnings:
            figures += f", warnings={self.warnings}"
        return f"Result({figures})"

    @property
    def gap(self) -> float | None:
        """(`upper_bound` − `objective`) / |`objective`|, or None without a bound or a feasible plan.

        The divisor is at least 1, so that an objective of 0 has a gap too.
        """
        if self.upper_bound is None or not self.feasible:
            return None
        gap = float(relative_gap(self.upper_bound, self.objective))
        return gap if abs(gap) > _ROUNDING else 0.0

    @property
    def reason(self) -> str | None:
        """Why it is not feasible, with a line for each broken rule, the worst first. None if it is feasible."""
        if self.feasible:
            return None
        lines = broken_rules(self._simulator, self._trace)
        if self.details.get("proven_infeasible"):
            lines.insert(0, "It is proven that no feasible plan exists. In the best attempt:")
        elif self.planner is not None:
            lines.insert(0, f"{self.planner} found no feasible plan. In its best attempt:")
        return "\n".join(lines)

    @property
    def warnings(self) -> list[str]:
        """What to know before following a plan: that it is only the baseline's, or that it spills a flood."""
        if self.planner is None:
            return []
        return plan_warnings(self._river, self._trace, self.planner, self.details)

    @property
    def water_values(self) -> dict[str, dict[str, float]]:
        """Each reservoir's marginal water value in the first step, `per_hm3` and `per_mwh`. `table` has every step."""
        first_values = {}
        for name, series in self._water_value_series.items():
            first_values[name] = {per: float(values[0]) for per, values in series.items() if np.isfinite(values[0])}
        return first_values

    @cached_property
    def _water_value_series(self) -> dict[str, dict[str, Floats]]:
        """By reservoir and step: `per_hm3`, and `per_mwh` where its water passes a plant."""
        if self._water_value_per_hm3 is None:
            return {}
        yields_mwh_per_hm3 = mwh_per_hm3(self._simulator, self._trace.head_levels_m.mean(axis=0))
        series = {}
        for index, reservoir in enumerate(self._river.reservoirs):
            per_hm3 = self._water_value_per_hm3[:, index] + 0.0  # the sum turns −0 into 0
            series[reservoir.spec.name] = {"per_hm3": per_hm3}
            if yields_mwh_per_hm3[index] > 0:
                series[reservoir.spec.name]["per_mwh"] = per_hm3 / yields_mwh_per_hm3[index]
        return series

    @cached_property
    def violations(self) -> list[Violation]:
        """Every breach of a hard or a soft rule, in the order of time."""
        return self._simulator.violations(self._trace)

    @cached_property
    def corrections(self) -> list[Correction]:
        """Every request that the water or the machines did not allow."""
        return self._simulator.corrections(self._trace)

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """What was requested, by each step's start."""
        return self._requests()

    @cached_property
    def table(self) -> pd.DataFrame:
        """What happened, by each step's start. Volumes and levels are those at the step's end."""
        return self._outcomes()

    @property
    def history(self) -> pd.DataFrame:
        """How the best objective grew: `iteration`, `seconds`, `objective`, `feasible` and the planner's figures."""
        return pd.DataFrame(self._history)

    def summary(self) -> dict[str, Any]:
        """The figures and events as plain values: the content of `summary.json`."""
        profit_last = sorted(money_terms_listed(self.scenario), key=lambda term: term.is_profit)
        money_terms = [term.name for term in profit_last]
        keys = ["objective", "profit", *money_terms, "energy_mwh", "pumping_mwh", "feasible", "reason"]
        if self.planner is not None:
            keys += ["planner", "seconds", "upper_bound", "gap", "water_values", "interrupted", "warnings", "details"]
        if self.forecast not in (None, "perfect"):
            keys.append("forecast")
        return {
            "format": SUMMARY_FORMAT,
            "scenario": self.scenario.name,
            "currency": self.scenario.market.currency,
            **{key: getattr(self, key) for key in keys},
            "violations": self._violation_rows(),
            "corrections": self._dated(self.corrections),
        }

    def plot(self) -> "Figure":
        """Price, power, levels and flows, with any reserves, water values and daily rules, as a Matplotlib figure."""
        from hydrogym.reports.plot import draw  # Matplotlib is slow to import

        title = ", ".join(name for name in (self.scenario.name, self.planner) if name)
        title += f": objective {self.objective:,.2f} {self.scenario.market.currency}"
        if self.gap is not None:
            title += f", gap {self.gap:.2%}"
        if self.soft_penalty:
            title += f", soft rules cost {self.soft_penalty:,.2f}"
        if not self.feasible:
            title += " (breaks rules)"
        return draw(self._river, self._outcomes(), title)

    def save(self, folder: str | os.PathLike[str], *, xlsx: bool = False) -> list[Path]:
        """Write `schedule.csv`, `results.csv`, `plot.png`, `report.html`, `summary.json` and a plan's `history.csv`.

        Args:
            folder: Where to write them. They take the place of any earlier run's files, all or none.
            xlsx: Also write `results.xlsx`: the schedule, results, summary, breaches and corrections as sheets.

        Returns:
            The files written.
        """
        return save_with(self, folder, {}, xlsx=xlsx)

    def _file_contents(self, xlsx: bool) -> dict[str, str | bytes]:
        from hydrogym.reports.pages.plan_page import plan_page
        from hydrogym.reports.plot import picture_bytes
        from hydrogym.reports.workbook import result_sheets, xlsx_bytes

        # The tables are made afresh: the caller may have edited `schedule` or `table` in place.
        requests = self._requests()
        outcomes = self._outcomes()
        summary = self.summary()
        workbook = None
        if xlsx:  # first, since it may be refused
            with located("results.xlsx"):
                workbook = xlsx_bytes(result_sheets(requests, outcomes, summary))
        contents: dict[str, str | bytes] = {
            "schedule.csv": csv_text(requests),
            "results.csv": csv_text(outcomes),
            "plot.png": picture_bytes(self.plot()),
            "report.html": plan_page(self._river, outcomes, summary, self.history),
            "summary.json": json_text(summary),
        }
        if self._history:
            contents["history.csv"] = plain_csv_text(self.history)
        if workbook is not None:
            contents["results.xlsx"] = workbook
        return contents

    def _dated(self, events: list[Violation] | list[Correction]) -> list[dict[str, Any]]:
        times = self._river.timeline.times
        return [{"time": times[event.step].isoformat(), **event._asdict()} for event in events]

    def _violation_rows(self) -> list[dict[str, Any]]:
        """On a river with soft rules, each says whether it is `soft`, and a soft one has its `cost`."""
        rows = self._dated(self.violations)
        soft_rates = {(rule.name, rule.place): rule.soft_rate for rule in self._river.rules if rule.is_soft}
        if soft_rates:
            for row in rows:
                rate = soft_rates.get((row["rule"], row["place"]))
                row["soft"] = rate is not None
                if rate is not None:
                    row["cost"] = rate * row["amount"]
        return rows

    def _requests(self) -> pd.DataFrame:
        trace = self._trace
        return schedule_table(self._river, trace.first_step, trace.requested_m3s, trace.fixed_running)

    def _outcomes(self) -> pd.DataFrame:
        return outcome_table(self._simulator, self._start, self._trace, self._water_value_series)


def save_with(result: Result, folder: str | os.PathLike[str], more: Mapping[str, str], *, xlsx: bool) -> list[Path]:
    """As `Result.save`, with `more` files of the same run, by name."""
    contents = {**result._file_contents(xlsx), **more}
    source = result._schedule_file
    if source is None:
        return write_folder(folder, contents)
    # A schedule that the user has edited in this folder is this run's already, and may hold remarks.
    is_in_place = source.is_still_at(Path(folder, "schedule.csv"))
    if is_in_place and source.path.read_bytes() != csv_text(result._requests()).encode():
        del contents["schedule.csv"]
    return write_folder(folder, contents, inputs=[source.path])


def replay_of(result: Result) -> tuple[Simulator, Trace]:
    """What a result was made from, so that nobody need read its schedule back and run it again."""
    return result._simulator, result._trace


def simulate(scenario: ScenarioLike, schedule: ScheduleLike | Floats, *, state: State | None = None) -> Result:
    """Replay a schedule to the end of the horizon.

    Args:
        scenario: A `Scenario`, a built-in name or a TOML file.
        schedule: A DataFrame, a dict of columns or a CSV file, with `NAME.flow_m3s` for every plant and gate, and
            optionally `NAME.spill_m3s` and `PLANT.UNIT.running`. Rows are matched by time stamp.
        state: Where to start. Default: the scenario's start.

    Returns:
        What it earned, what really flowed, and any rules that it broke.

    Example:
        result = hydrogym.simulate("treska", {"Sv Petka.flow_m3s": 30, "Matka.flow_m3s": 30})
        print(result.objective, result.reason)
    """
    scenario = as_scenario(scenario, getattr(state, "week", None))
    river = river_of(scenario)
    _check_memory_for_replay(river)
    simulator = Simulator(scenario)
    start = simulator.start_vector(state)
    first_step = 0 if state is None else state.step
    flows_m3s, running = read_schedule(schedule, river, first_step)
    result = Result(simulator, simulator.run(flows_m3s, start, running), start=start)
    if isinstance(schedule, str | os.PathLike) and Path(schedule).is_file():
        result._schedule_file = _ScheduleFile.at(Path(schedule))
    return result


def _check_memory_for_replay(river: River) -> None:
    steps = river.timeline.steps
    parts = len(river.waterways) + len(river.unit_types)
    what = f"replaying {steps:,} steps of {parts:,} waterways and unit types"
    check_memory(steps * parts * BYTES_A_REPLAYED_STEP, what, "Take fewer steps, or split the river.")
