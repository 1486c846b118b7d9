"""The game in a terminal: bars, sparklines and tables."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.cli.report import console, table
from hydrogym.playing.advice import Hint
from hydrogym.playing.controls import Control, Setting
from hydrogym.playing.game import Game, controls_in, count_controls_in, game_state_of
from hydrogym.playing.preview import FlowPreview, Preview, ReservoirPreview, money_words
from hydrogym.playing.review import Review
from hydrogym.reports.reasons import broken_rules, priced_breaches
from hydrogym.reports.wording import number, percent

# In letters, so that a row fits 80 columns.
_NAME_WIDTH = 15
_BAR_WIDTH = 10
_SPARKLINE_WIDTH = 48
_REVIEW_SPARKLINE_WIDTH = 42

_STEPS_BEHIND = 12
"""How much of the past a sparkline shows."""


class GameScreen:
    """Prints a game. Each public method prints the part that it is named for."""

    def __init__(self, game: Game) -> None:
        self._game = game
        self._console = console()
        self._currency = game.scenario.market.currency
        is_plain = self._console.options.ascii_only
        self._spark_letters = "_.-~=+*#" if is_plain else "▁▂▃▄▅▆▇█"
        self._full_letter = "#" if is_plain else "█"
        self._empty_letter = "." if is_plain else "░"

    def river(self) -> None:
        game = self._game
        game_state = game_state_of(game)
        when = f"{game_state.river.timeline.edges[game.now]:%a %d %b %H:%M}"
        score = f"{game.score:z,.2f} {self._currency}"
        self._console.print(
            f"{game.scenario.name}  {when}  step {game.now} of {game.steps}  score {score}", style="bold"
        )
        if not game.is_over:
            self._console.print(table(self._price_and_power_rows()))
            self.next_step()
        broken = broken_rules(game_state.simulator, game_state.trace)
        if broken:
            self._console.print("Broken so far:", style="bold red")
            self._say(broken, "red")
        priced = priced_breaches(game_state.simulator, game_state.trace)
        if priced:
            self._console.print("Paid for soft rules so far:", style="bold yellow")
            self._say(priced, "yellow")

    def next_step(self) -> None:
        if self._game.is_over:
            return
        preview = self._game.preview()
        self._console.print(table(self._reservoir_rows(preview), 2, 3, 4, 5, 6))
        self._console.print(table(self._waterway_rows(preview), 2, 3, 4, 5))
        self._console.print(self._earnings_line(preview))
        self._say(preview.standing, "none")
        self._say(preview.corrections + preview.priced_breaches, "yellow")
        self._say([f"Would break a rule: {line}" for line in preview.broken_rules], "red")

    def hint(self, hint: Hint) -> None:
        advised = "flows and units" if hint.running else "flows"
        self._console.print(f"Hint from {hint.planner}; `take` sets these {advised}.", style="bold")
        self._say(hint.reasons, "cyan")
        if hint.warning:
            self._say(hint.warning.splitlines(), "red")

    def review(self, review: Review) -> None:
        self._console.print(table(self._score_rows(review), 1))
        if review.gain_share is not None:
            share = percent(review.gain_share)
            self._console.print(f"You gained {share} of what the best plan gains over run-of-river.")
        if review.losses:
            self._console.print("Where most was lost, with water at the best plan's values:", style="bold")
            rows = [
                [f"step {loss.step}", f"{loss.time:%a %H:%M}", f"{loss.amount:,.0f}", loss.reason]
                for loss in review.losses
            ]
            self._console.print(table(rows, 2))

    def help(self, commands: dict[str, str]) -> None:
        self._console.print(table(commands.items()))

    def _price_and_power_rows(self) -> list[list[str]]:
        game_state = game_state_of(self._game)
        now = game_state.step
        first = max(min(now - _STEPS_BEHIND, self._game.steps - _SPARKLINE_WIDTH), 0)

        prices = game_state.seen_prices[0, first : first + _SPARKLINE_WIDTH]
        price_range = f"{number(prices.min())} to {number(prices.max())}"
        rows = [["price", self._sparkline(prices, prices.min(), prices.max()), price_range]]

        marks = "".join(_mark(step, now, game_state.known_until) for step in range(first, first + len(prices)))
        note = f"now {number(prices[now - first])} {self._currency}/MWh"
        if "?" in marks:
            note += "; ? is a forecast"
        rows.append(["", marks, note])

        powers_mw = game_state.trace.powers_mw[first:, : len(game_state.river.plants)].sum(axis=1)
        if len(powers_mw):
            sparkline = self._sparkline(powers_mw, min(powers_mw.min(), 0), powers_mw.max())
            rows.append(["power", sparkline, f"last {number(powers_mw[-1])} MW"])
        return rows

    def _reservoir_rows(self, preview: Preview) -> list[list[str]]:
        game_state = game_state_of(self._game)
        transits_hm3 = game_state.transits_hm3
        rows = [["", "", "full", "now", "after", "inflow", "coming"]]
        for index, reservoir in enumerate(game_state.river.reservoirs):
            name = reservoir.spec.name
            now = ReservoirPreview.of(reservoir, game_state.volumes_hm3[index], game_state.levels_m[index])
            after = preview.lakes[name]
            inflow = f"{number(game_state.seen_inflows_m3s[index, game_state.step])} m³/s"
            coming = f"{number(transits_hm3[index])} hm³" if transits_hm3[index] > 0 else ""
            bar = self._bar(now.fill)
            rows.append([_shortened(name), bar, percent(now.fill, 0), _height(now), _height(after), inflow, coming])
        return rows

    def _waterway_rows(self, preview: Preview) -> list[list[str]]:
        """Every plant and gate, and the spillways that are set or flow."""
        first_spillway = game_state_of(self._game).river.first_spillway
        settings = self._game.settings
        rows = [["", "", "set", "m³/s", "MW", "head", "units"]]
        for index, control in enumerate(controls_in(self._game)):
            setting = settings[control.column]
            flow = preview.flows[control.column]
            if index < first_spillway or setting.value or flow.flow_m3s:
                rows.append(self._waterway_row(control, setting, flow, self._counts_set(index)))
        return rows

    def _counts_set(self, waterway: int) -> str:
        """Like "2", or for unlike units "1+auto". Empty if the plant chooses them all."""
        units = self._game.units
        counts = [units[control.column] for control in count_controls_in(self._game) if control.plant == waterway]
        if all(count is None for count in counts):
            return ""
        return "+".join("auto" if count is None else str(count) for count in counts)

    def _waterway_row(self, control: Control, setting: Setting, flow: FlowPreview, counts_set: str) -> list[str]:
        is_pumping = flow.flow_m3s < 0
        full_load_m3s = control.least_m3s if is_pumping else control.most_m3s
        share = flow.flow_m3s / full_load_m3s if full_load_m3s else flow.flow_m3s
        asked = f"{number(setting.value)} MW" if setting.unit == "mw" else number(setting.value)
        head = "" if flow.head_m is None else f"{flow.head_m:.1f} m"
        units = str(flow.units_running) if control.is_plant else ""
        if is_pumping:
            units += " pumping"
        if counts_set:
            units += f" (set {counts_set})"
        name = _shortened(control.name)
        return [name, self._bar(share), asked, number(flow.flow_m3s), number(flow.power_mw), head, units]

    def _earnings_line(self, preview: Preview) -> str:
        line = f"The next step: {number(preview.power_mw)} MW, {number(preview.earnings)} {self._currency}"
        words = money_words(self._game.scenario)
        terms = [f"{words[term]} {number(amount)}" for term, amount in preview.money.items() if amount]
        if len(terms) > 1 or preview.earnings < 0:
            line += f" ({', '.join(terms)})"
        return line

    def _score_rows(self, review: Review) -> list[list[str]]:
        powers_mw = {
            name: result.table.filter(regex=r"\.power_mw$").sum(axis=1).to_numpy()
            for name, result in review.results.items()
        }
        lowest_mw = min(power_mw.min() for power_mw in powers_mw.values())
        highest_mw = max(power_mw.max() for power_mw in powers_mw.values())
        rows = [["", f"score, {self._currency}", "", "power"]]
        for name, result in review.results.items():
            flaw = "" if result.feasible else "breaks rules"
            if result.feasible and result.soft_penalty:
                flaw = f"soft rules {number(result.soft_penalty)}"
            sparkline = self._sparkline(_means_that_fit(powers_mw[name]), lowest_mw, highest_mw)
            rows.append([name, f"{result.objective:z,.2f}", flaw, sparkline])
        return rows

    def _sparkline(self, values: Floats, low: float, high: float) -> str:
        tallest = len(self._spark_letters) - 1
        span = high - low if high != low else 1
        heights = ((values - low) / span * tallest).round().astype(int)
        return "".join(self._spark_letters[height] for height in heights.clip(0, tallest))

    def _bar(self, share: float | None) -> str:
        if share is None:
            return ""
        length = round(min(share, 1) * _BAR_WIDTH)
        return (self._full_letter * length).ljust(_BAR_WIDTH, self._empty_letter)

    def _say(self, lines: list[str], style: str) -> None:
        for line in lines:
            self._console.print(f"  {line}", style=style, soft_wrap=True)


def _mark(step: int, now: int, known_until: int) -> str:
    if step == now:
        return "^"
    return "?" if step >= known_until else " "


def _shortened(name: str) -> str:
    if len(name) <= _NAME_WIDTH:
        return name
    half = _NAME_WIDTH // 2
    return f"{name[:half]}~{name[-half:]}"


def _height(reservoir: ReservoirPreview) -> str:
    return f"{reservoir.volume_hm3:,.3f} hm³" if reservoir.level_m is None else f"{reservoir.level_m:.2f} m"


def _means_that_fit(values: Floats) -> Floats:
    parts = np.array_split(values, min(len(values), _REVIEW_SPARKLINE_WIDTH))
    return np.array([part.mean() for part in parts])
