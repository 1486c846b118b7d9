"""Where a game stands: the moves made, what came of them, and what is seen ahead."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.forecasting.view import ForecastView
from hydrogym.kernel import layout
from hydrogym.model.features import features_of
from hydrogym.model.nesting import money_terms_listed
from hydrogym.model.realisations import Realisations, price_sources
from hydrogym.model.scenario import week_of
from hydrogym.money import MoneyTerm
from hydrogym.results.result import Result
from hydrogym.simulation.compiler import pack_weeks
from hydrogym.simulation.simulator import Simulator
from hydrogym.simulation.state import State


class Moves(NamedTuple):
    """The requests, with a row for each step, as `Simulator.run` takes them."""

    flows_m3s: Floats
    running: Ints

    @classmethod
    def of(cls, flows_m3s: Floats, counts: Ints) -> "Moves":
        """With the same counts, by unit type, in every step."""
        return cls(flows_m3s, np.tile(counts, (len(flows_m3s), 1)))

    @property
    def steps(self) -> int:
        return len(self.flows_m3s)

    def first(self, steps: int) -> "Moves":
        return Moves(self.flows_m3s[:steps], self.running[:steps])

    def then(self, later: "Moves") -> "Moves":
        return Moves(np.concatenate([self.flows_m3s, later.flows_m3s]), np.concatenate([self.running, later.running]))


class RiverTraits(NamedTuple):
    """What takes a walk through the whole scenario to find, and so is found once in a game."""

    has_features: bool
    money_terms: list[MoneyTerm]

    @classmethod
    def of(cls, simulator: Simulator) -> "RiverTraits":
        return cls(bool(features_of(simulator.river)), money_terms_listed(simulator.scenario))


class GameState:
    """A game after `step` of its moves. It never changes: a move makes another.

    `moves` may go on beyond `step`. Those were undone, and are kept until another move takes their place.
    """

    def __init__(
        self, simulator: Simulator, forecast_view: ForecastView, traits: RiverTraits, moves: Moves, step: int
    ) -> None:
        self.traits = traits
        self.simulator = simulator
        self.river = simulator.river
        self.forecast_view = forecast_view
        self.moves = moves
        self.step = step
        self.steps_left = self.river.timeline.steps - step
        # Replayed from the start, so that the score is just what `simulate` gives.
        played = moves.first(step)
        self.trace = simulator.run(played.flows_m3s, running=played.running)

    def at(self, step: int) -> "GameState":
        return GameState(self.simulator, self.forecast_view, self.traits, self.moves, step)

    def after(self, moves: Moves) -> "GameState":
        all_moves = self.moves.first(self.step).then(moves)
        return GameState(self.simulator, self.forecast_view, self.traits, all_moves, all_moves.steps)

    @cached_property
    def result(self) -> Result:
        return Result(self.simulator, self.trace)

    @cached_property
    def river_state(self) -> State:
        return self.simulator.states.decode(self.trace.end, week_of(self.simulator.scenario))

    @property
    def levels_m(self) -> Floats:
        return np.asarray(self.trace.end[self.simulator.model.reservoirs["state_at"] + layout.LEVEL])

    @property
    def volumes_hm3(self) -> Floats:
        return np.asarray(self.trace.end[self.simulator.model.reservoirs["state_at"] + layout.VOLUME])

    @property
    def transits_hm3(self) -> list[float]:
        """What is on its way to each reservoir."""
        hm3_per_m3s = self.river.timeline.hm3_per_m3s
        return [sum(flows_m3s) * hm3_per_m3s for flows_m3s in self.river_state.transit_m3s.values()]

    @property
    def known_until(self) -> int:
        """The first step whose price is only forecast."""
        return int(self.forecast_view.known_until[self.step]) if self.steps_left else self.step

    @cached_property
    def seen(self) -> Realisations:
        """The truth so far, and the forecast from here."""
        return self.forecast_view.weeks(self.step) if self.steps_left else self.simulator.weeks

    @property
    def seen_prices(self) -> Floats:
        """As [source, step], in the order of `price_sources`. The market's is first."""
        return np.asarray(self.seen.prices[0])

    @property
    def seen_inflows_m3s(self) -> Floats:
        """As [reservoir, step]."""
        return np.asarray(self.seen.inflows_m3s[0])

    @cached_property
    def seen_simulator(self) -> Simulator:
        """The river as the player sees it, so that a preview gives nothing away."""
        return self.simulator_seen_at(self.step)

    def simulator_seen_at(self, step: int) -> Simulator:
        simulator = self.simulator.fork()
        if not self.forecast_view.forecast.is_perfect and step < self.river.timeline.steps:
            simulator.weeks = self.forecast_view.weeks(step)
            simulator.week = pack_weeks(self.river, simulator.weeks)[0]
        return simulator

    def plant_prices(self, plant: int, step: int) -> tuple[float, float]:
        """What a plant is seen to sell at, and to pump at."""
        prices = dict(zip(price_sources(self.river), self.seen_prices[:, step].tolist(), strict=True))
        selling = prices.get(f"{self.river.plants[plant].spec.name}.price", prices["price"])
        pumping = prices.get("pump_price", selling)
        return selling, pumping
