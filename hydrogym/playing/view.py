"""What the page is told, as plain JSON data. It holds nothing of the future but what the player may see."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.model.river import ResolvedReservoir, River
from hydrogym.playing.advice import Hint
from hydrogym.playing.board import Board
from hydrogym.playing.controls import bands_m3s, powers_mw
from hydrogym.playing.game import Game, board_of, controls_in
from hydrogym.playing.preview import LakePreview
from hydrogym.playing.review import Review
from hydrogym.reports.pages import chart_data
from hydrogym.reports.pages.cascade_drawing import waterway_sign
from hydrogym.reports.pages.cascade_layout import lay_out_if_small
from hydrogym.reports.pages.chart_data import short
from hydrogym.reports.reasons import broken_rules

_MOST_STEPS_CHARTED = 750


def setting_of(game: Game) -> dict[str, Any]:
    """What never changes in a game."""
    river = board_of(game).river
    layout = lay_out_if_small(river)
    return {
        "currency": river.spec.market.currency,
        "clock": chart_data.clock(river.timeline),
        "layout": layout and asdict(layout),
        "lakes": [
            {"name": lake.spec.name, "unit": "hm³" if lake.storage.level is None else "m"} for lake in river.reservoirs
        ],
        "controls": [
            control._asdict()
            | {
                "kind": waterway_sign(river, index),
                "source": way.source,
                "target": way.target,
                "units": sum(kind.spec.count for kind in river.plants[index].unit_types) if control.is_plant else 0,
            }
            for index, (control, way) in enumerate(zip(controls_in(game), river.waterways, strict=True))
        ],
    }


def view(game: Game, hint: Hint | None, review: Review | None) -> dict[str, Any]:
    board = board_of(game)
    river = board.river
    return {
        "step": board.step,
        "reached": board.moves.steps,
        "score": game.score,
        "known_until": board.known_until,
        "settings": [setting._asdict() for setting in game.settings.values()],
        "plants": [] if game.is_over else [_reach(board, plant) for plant in range(len(river.plants))],
        "lakes": [
            LakePreview.of(lake, volume_hm3, level_m)._asdict()
            | {
                "transit_hm3": transit_hm3,
                "inflow_m3s": None if game.is_over else float(inflows_m3s[board.step]),
            }
            for lake, volume_hm3, level_m, transit_hm3, inflows_m3s in zip(
                river.reservoirs,
                board.volumes_hm3,
                board.levels_m,
                board.transits_hm3,
                board.seen.inflows_m3s[0],
                strict=True,
            )
        ],
        "preview": None if game.is_over else _preview(game),
        "broken_rules": broken_rules(board.simulator, board.trace),
        "charts": _charts(board, hint, review),
        "hint": hint
        and {
            "planner": hint.planner,
            "reasons": [each.reason for each in hint.advice.values()],
            "warning": hint.warning,
        },
        "review": review and _review(review),
    }


def _reach(board: Board, plant: int) -> dict[str, Any]:
    """The flows that a plant can take at the present levels, and their powers."""
    arguments = board.expecting, plant, board.step, board.levels_m
    bands = bands_m3s(*arguments)
    bands_mw = np.sort(np.nan_to_num(powers_mw(*arguments, bands.ravel())).reshape(-1, 2)) if len(bands) else bands
    return {"m3s": bands.tolist(), "mw": bands_mw.tolist()}


def _preview(game: Game) -> dict[str, Any]:
    found = game.preview()
    return vars(found) | {
        "flows": [flow._asdict() for flow in found.flows.values()],
        "lakes": [lake._asdict() for lake in found.lakes.values()],
    }


def _charts(board: Board, hint: Hint | None, review: Review | None) -> dict[str, Any]:
    """A long horizon is shown around the present step."""
    river = board.river
    first = max(min(board.step - _MOST_STEPS_CHARTED // 2, river.timeline.steps - _MOST_STEPS_CHARTED), 0)
    shown = slice(first, first + _MOST_STEPS_CHARTED)
    start = np.array([_height(lake, lake.storage.initial_hm3) for lake in river.reservoirs])
    now = np.array([_height(lake, volume) for lake, volume in zip(river.reservoirs, board.volumes_hm3, strict=True)])
    other = None
    if review is not None:
        other = {"name": "best plan", **_run(river, review.best.table, 0, start, shown)}
    elif hint is not None:
        other = {"name": f"{hint.planner}'s plan", **_run(river, hint.plan.table, board.step, now, shown)}
    return {
        "first": first,
        "price": short(board.seen.prices[0, 0, shown]),
        "pump_price": None if river.pump_price is None else short(board.seen.prices[0, 1, shown]),
        "max_power_mw": None if river.max_power_mw is None else short(river.max_power_mw[shown]),
        "limits": [
            {
                "low": short(_height(lake, lake.storage.min_hm3[shown]), 7),
                "high": short(_height(lake, lake.storage.max_hm3[shown]), 7),
                "final": None if lake.storage.final_hm3 is None else float(_height(lake, lake.storage.final_hm3)),
                "today": _by_midnight(board, lake),
            }
            for lake in river.reservoirs
        ],
        "yours": _run(river, board.result.table, 0, start, shown),
        "other": other,
    }


def _by_midnight(board: Board, lake: ResolvedReservoir) -> dict[str, float] | None:
    """The levels between which a daily rule lets this day end."""
    ends, mark_m = board.river.timeline.ends_day[board.step :], board.state.day_mark_m[lake.spec.name]
    reach_m = lake.spec.max_daily_level_change_m
    if not ends.any() or (lake.imposed_change_m is None and reach_m is None):
        return None
    last = board.step + int(ends.argmax())
    if lake.imposed_change_m is not None:
        mark_m, reach_m = mark_m + float(lake.imposed_change_m[last]), None
    return {"edge": last + 1, "low": mark_m - (reach_m or 0.0), "high": mark_m + (reach_m or 0.0)}


def _height(lake: ResolvedReservoir, volume_hm3: Any) -> Any:
    """The level, where a lake has one."""
    return volume_hm3 if lake.storage.level is None else lake.storage.level_m(volume_hm3)


def _run(river: River, table: pd.DataFrame, first_step: int, start: Any, shown: slice) -> dict[str, Any]:
    """Powers by step, and heights at the steps' edges, from `first` on."""
    columns = [
        f"{lake.spec.name}.{'volume_hm3' if lake.storage.level is None else 'level_m'}" for lake in river.reservoirs
    ]
    low, high = max(shown.start - first_step, 0), shown.stop - first_step
    powers = table[[f"{station.spec.name}.power_mw" for station in river.plants]].to_numpy()[low:high]
    heights = np.vstack([start, table[columns].to_numpy()])[low : high + 1]
    return {
        "first": first_step + low,
        "power_mw": [short(row) for row in powers.T],
        "heights": [short(row, 7) for row in heights.T],
    }


def _review(review: Review) -> dict[str, Any]:
    return {
        "rows": [
            {"name": name, "score": result.objective, "penalty": result.penalty, "feasible": result.feasible}
            for name, result in review.results.items()
        ],
        "gain_share": review.gain_share,
        "losses": [{"step": loss.step, "amount": loss.amount, "reason": loss.reason} for loss in review.losses],
    }
