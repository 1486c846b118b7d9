"""The game in a terminal: bars, sparklines and tables."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.cli.report import console, table
from hydrogym.playing.advice import Hint
from hydrogym.playing.game import Game, board_of, controls_in
from hydrogym.playing.preview import LakePreview
from hydrogym.playing.review import Review
from hydrogym.reports.reasons import broken_rules
from hydrogym.reports.wording import number, percent

_NAME_WIDTH, _BAR_WIDTH, _LINE_WIDTH, _STEPS_BEHIND = 15, 10, 48, 12


class Screen:
    def __init__(self, game: Game) -> None:
        self._game, self._console, self._money = game, console(), game.scenario.market.currency
        is_plain = self._console.options.ascii_only
        self._heights, self._solid, self._empty = ("_.-~=+*#", "#", ".") if is_plain else ("▁▂▃▄▅▆▇█", "█", "░")

    def river(self) -> None:
        game, board = self._game, board_of(self._game)
        when = f"{board.river.timeline.edges[game.now]:%a %d %b %H:%M}"
        title = f"{game.scenario.name}  {when}  step {game.now} of {game.steps}  score {game.score:z,.2f} {self._money}"
        self._console.print(title, style="bold")
        if not game.is_over:
            self._lines()
            self.next_step()
        if broken := broken_rules(board.simulator, board.trace):
            self._console.print("Broken so far:", style="bold red")
            self._say(broken, "red")

    def next_step(self) -> None:
        game, board = self._game, board_of(self._game)
        if game.is_over:
            return
        found, river = game.preview(), board.river
        rows = [["", "", "full", "now", "after", "inflow", "coming"]]
        lakes = zip(river.reservoirs, found.lakes.values(), board.transits_hm3, strict=True)
        for index, (lake, after, transit_hm3) in enumerate(lakes):
            now = LakePreview.of(lake, board.volumes_hm3[index], board.levels_m[index])
            inflow = f"{number(board.seen.inflows_m3s[0, index, game.now])} m³/s"
            figures = [percent(now.fill, 0), _height(now), _height(after), inflow]
            rows.append(
                [_cut(lake.spec.name), self._bar(now.fill), *figures, f"{number(transit_hm3)} hm³" * (transit_hm3 > 0)]
            )
        self._console.print(table(rows, 2, 3, 4, 5, 6))
        rows = [["", "", "set", "m³/s", "MW", "head", "units"]]
        for index, (control, (value, unit)) in enumerate(zip(controls_in(game), game.settings.values(), strict=True)):
            flow = found.flows[control.column]
            if index < river.first_spillway or value or flow.flow_m3s:
                most_m3s = control.least_m3s if flow.flow_m3s < 0 else control.most_m3s
                rows.append([
                    _cut(control.name), self._bar(flow.flow_m3s / (most_m3s or 1)),
                    number(value) + " MW" * (unit == "mw"),
                    number(flow.flow_m3s), number(flow.power_mw), "" if flow.head_m is None else f"{flow.head_m:.1f} m",
                    str(flow.units_running) * control.is_plant + " pumping" * (flow.flow_m3s < 0),
                ])  # fmt: skip
        self._console.print(table(rows, 2, 3, 4, 5))
        terms = [f"{term.replace('_', ' ')} {number(amount)}" for term, amount in found.money.items() if amount]
        parts = f" ({', '.join(terms)})" * (len(terms) > 1 or found.earnings < 0)
        self._console.print(
            f"The next step: {number(found.power_mw)} MW, {number(found.earnings)} {self._money}{parts}"
        )
        self._say(found.corrections, "yellow")
        self._say([f"Would break a rule: {line}" for line in found.broken_rules], "red")

    def hint(self, hint: Hint) -> None:
        self._console.print(f"Hint from {hint.planner}; `take` sets these flows.", style="bold")
        self._say([each.reason for each in hint.advice.values()], "cyan")
        self._say((hint.warning or "").splitlines(), "red")

    def review(self, review: Review) -> None:
        powers = {
            name: result.table.filter(regex=r"\.power_mw$").sum(axis=1).to_numpy()
            for name, result in review.results.items()
        }
        low, high = min(map(np.min, powers.values())), max(map(np.max, powers.values()))
        rows = [["", f"score, {self._money}", "", "power"]]
        for name, result in review.results.items():
            flaw = "" if result.feasible else "breaks rules"
            rows.append([name, f"{result.objective:z,.2f}", flaw, self._sparkline(_squeezed(powers[name]), low, high)])
        self._console.print(table(rows, 1))
        if review.gain_share is not None:
            self._console.print(
                f"You gained {percent(review.gain_share)} of what the best plan gains over run-of-river."
            )
        if review.losses:
            self._console.print("Where most was lost, with water at the best plan's values:", style="bold")
            rows = [[f"step {s.step}", f"{s.time:%a %H:%M}", f"{s.amount:,.0f}", s.reason] for s in review.losses]
            self._console.print(table(rows, 2))

    def help(self, commands: dict[str, str]) -> None:
        self._console.print(table(commands.items()))

    def _lines(self) -> None:
        game, board = self._game, board_of(self._game)
        first = max(min(game.now - _STEPS_BEHIND, game.steps - _LINE_WIDTH), 0)
        prices = board.seen.prices[0, 0, first : first + _LINE_WIDTH]
        powers = np.asarray(board.trace.waterways["power_mw"], float)[first:, : len(board.river.plants)].sum(axis=1)
        marks = "".join(
            "^" if step == game.now else "?" if step >= board.known_until else " "
            for step in range(first, first + len(prices))
        )
        rows = [
            [
                "price",
                self._sparkline(prices, prices.min(), prices.max()),
                f"{number(prices.min())} to {number(prices.max())}",
            ]
        ]
        rows.append(
            [
                "",
                marks,
                f"now {number(prices[game.now - first])} {self._money}/MWh" + "; ? is a forecast" * ("?" in marks),
            ]
        )
        if len(powers):
            rows.append(
                ["power", self._sparkline(powers, min(powers.min(), 0), powers.max()), f"last {number(powers[-1])} MW"]
            )
        self._console.print(table(rows))

    def _sparkline(self, values: Floats, low: float, high: float) -> str:
        steps = ((values - low) / (high - low or 1) * (len(self._heights) - 1)).round().astype(int)
        return "".join(self._heights[step] for step in steps.clip(0, len(self._heights) - 1))

    def _bar(self, share: float | None) -> str:
        return "" if share is None else (self._solid * round(min(share, 1) * _BAR_WIDTH)).ljust(_BAR_WIDTH, self._empty)

    def _say(self, lines: list[str], style: str) -> None:
        for line in lines:
            self._console.print(f"  {line}", style=style, soft_wrap=True)


def _cut(name: str) -> str:
    """In the middle, so that a row fits 80 columns."""
    return name if len(name) <= _NAME_WIDTH else f"{name[: _NAME_WIDTH // 2]}~{name[-(_NAME_WIDTH // 2) :]}"


def _height(lake: LakePreview) -> str:
    return f"{lake.volume_hm3:,.3f} hm³" if lake.level_m is None else f"{lake.level_m:.2f} m"


def _squeezed(values: Floats) -> Floats:
    return np.array([part.mean() for part in np.array_split(values, min(len(values), _LINE_WIDTH - 6))])
