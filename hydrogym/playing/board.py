"""A position in a game: the moves made, what came of them, and what is seen ahead. It never changes."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.forecasting.view import ForecastView
from hydrogym.kernel import layout
from hydrogym.model.realisations import Realisations, price_sources
from hydrogym.model.scenario import week_of
from hydrogym.results.result import Result
from hydrogym.simulation.compiler import pack_weeks
from hydrogym.simulation.schedule import FREE
from hydrogym.simulation.simulator import Simulator
from hydrogym.simulation.state import State


class Moves(NamedTuple):
    """A row for each step, as `Simulator.run` takes them."""

    flows_m3s: Floats
    running: Ints

    @classmethod
    def of(cls, flows_m3s: Floats, simulator: Simulator) -> "Moves":
        """With the choice of units left to the plants."""
        return cls(flows_m3s, np.full((len(flows_m3s), len(simulator.river.unit_types)), FREE))

    @property
    def steps(self) -> int:
        return len(self.flows_m3s)

    def first(self, steps: int) -> "Moves":
        return Moves(self.flows_m3s[:steps], self.running[:steps])

    def then(self, later: "Moves") -> "Moves":
        return Moves(np.concatenate([self.flows_m3s, later.flows_m3s]), np.concatenate([self.running, later.running]))


class Board:
    """`moves` may go on beyond `step`: those were undone, and are kept until another move takes their place."""

    def __init__(self, simulator: Simulator, sight: ForecastView, moves: Moves, step: int) -> None:
        self.simulator, self.river, self.sight, self.moves, self.step = simulator, simulator.river, sight, moves, step
        played = moves.first(step)
        # Replayed from the start, so that the score is just what `simulate` gives.
        self.trace = simulator.run(played.flows_m3s, None, played.running)
        self.steps_left = self.river.timeline.steps - step

    def at(self, step: int) -> "Board":
        return Board(self.simulator, self.sight, self.moves, step)

    def after(self, moves: Moves) -> "Board":
        return Board(self.simulator, self.sight, self.moves.first(self.step).then(moves), self.step + moves.steps)

    @cached_property
    def result(self) -> Result:
        return Result(self.simulator, self.trace)

    @cached_property
    def state(self) -> State:
        return self.simulator.states.decode(self.trace.end, week_of(self.simulator.scenario))

    @property
    def levels_m(self) -> Floats:
        return np.asarray(self.trace.end[self.simulator.model.reservoirs["state_at"] + layout.LEVEL])

    @property
    def volumes_hm3(self) -> Floats:
        return np.asarray(self.trace.end[self.simulator.model.reservoirs["state_at"] + layout.VOLUME])

    @property
    def transits_hm3(self) -> list[float]:
        """What is on its way to each lake."""
        return [sum(flows_m3s) * self.river.timeline.hm3_per_m3s for flows_m3s in self.state.transit_m3s.values()]

    @property
    def known_until(self) -> int:
        return int(self.sight.known_until[self.step]) if self.steps_left else self.step

    @cached_property
    def seen(self) -> Realisations:
        """The truth so far, and the forecast from here."""
        return self.sight.weeks(self.step) if self.steps_left else self.simulator.weeks

    @cached_property
    def expecting(self) -> Simulator:
        """The river as the player sees it, so that a preview gives nothing away."""
        return self.expecting_at(self.step)

    def expecting_at(self, step: int) -> Simulator:
        twin = self.simulator.fork()
        if not self.sight.forecast.is_perfect and step < self.river.timeline.steps:
            twin.weeks = self.sight.weeks(step)
            twin.week = pack_weeks(self.river, twin.weeks)[0]
        return twin

    def plant_prices(self, plant: int, step: int) -> tuple[float, float]:
        """What it is seen to sell at, and to pump at."""
        prices = dict(zip(price_sources(self.river), self.seen.prices[0, :, step].tolist(), strict=True))
        selling = prices.get(f"{self.river.plants[plant].spec.name}.price", prices["price"])
        return selling, prices.get("pump_price", selling)
