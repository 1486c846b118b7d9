"""What the page is told, as plain JSON data. It holds nothing of the future but what the player may see."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from hydrogym.arrays import Floats
from hydrogym.model.river import ResolvedReservoir, River
from hydrogym.playing.advice import Hint
from hydrogym.playing.controls import Control, bands_m3s, powers_mw
from hydrogym.playing.game import Game, controls_in, count_controls_in, game_state_of
from hydrogym.playing.game_state import GameState
from hydrogym.playing.preview import ReservoirPreview, money_words
from hydrogym.playing.review import Review
from hydrogym.reports.market_columns import serves_load
from hydrogym.reports.pages import chart_data
from hydrogym.reports.pages.cascade_drawing import waterway_sign
from hydrogym.reports.pages.cascade_layout import lay_out_if_small
from hydrogym.reports.pages.chart_data import short
from hydrogym.reports.reasons import broken_rules, priced_breaches
from hydrogym.rules import measures
from hydrogym.rules.measures import Measure
from hydrogym.rules.rule import RuleView

_MOST_STEPS_CHARTED = 750
_HEIGHT_DIGITS = 7
"""A level may be a thousand metres, and move by millimetres."""


def fixed_view(game: Game) -> dict[str, Any]:
    """What never changes in a game."""
    river = game_state_of(game).river
    reservoirs = [
        {"name": reservoir.spec.name, "unit": "hm³" if reservoir.storage.level is None else "m"}
        for reservoir in river.reservoirs
    ]
    return {
        "currency": river.spec.market.currency,
        "clock": chart_data.clock(river.timeline),
        "layout": _layout(river),
        "lakes": reservoirs,
        "controls": [_control(river, index, control) for index, control in enumerate(controls_in(game))],
        "counts": [control._asdict() for control in count_controls_in(game)],
        "money_words": money_words(game.scenario),
    }


def view(game: Game, hint: Hint | None, review: Review | None) -> dict[str, Any]:
    """What changes with a move or a setting."""
    game_state = game_state_of(game)
    river = game_state.river
    return {
        "step": game_state.step,
        "reached": game_state.moves.steps,
        "score": game.score,
        "known_until": game_state.known_until,
        "settings": [setting._asdict() for setting in game.settings.values()],
        "counts": list(game.units.values()),
        "plants": [] if game.is_over else [_plant_bands(game_state, plant) for plant in range(len(river.plants))],
        "lakes": _reservoirs(game_state),
        "preview": None if game.is_over else _preview(game),
        "broken_rules": broken_rules(game_state.simulator, game_state.trace),
        "priced_breaches": priced_breaches(game_state.simulator, game_state.trace),
        "soft_penalty": game_state.result.soft_penalty,
        "charts": _charts(game_state, hint, review),
        "hint": None if hint is None else _hint(hint),
        "review": None if review is None else _review(review),
    }


def _layout(river: River) -> dict[str, Any] | None:
    layout = lay_out_if_small(river)
    if layout is None:
        return None
    fields = asdict(layout)
    fields["lakes"] = fields.pop("reservoirs")
    return fields


def _control(river: River, index: int, control: Control) -> dict[str, Any]:
    waterway = river.waterways[index]
    unit_types = river.plants[index].unit_types if control.is_plant else []
    return {
        **control._asdict(),
        "kind": waterway_sign(river, index),
        "source": waterway.source,
        "target": waterway.target,
        "units": sum(unit_type.spec.count for unit_type in unit_types),
    }


def _plant_bands(game_state: GameState, plant: int) -> dict[str, Any]:
    """The flows that a plant can take at the present levels, and their powers."""
    simulator = game_state.seen_simulator
    bands = bands_m3s(simulator, plant, game_state.step, game_state.levels_m)
    if not len(bands):
        return {"m3s": [], "mw": []}
    ends_mw = powers_mw(simulator, plant, game_state.step, game_state.levels_m, bands.ravel())
    bands_mw = np.sort(np.nan_to_num(ends_mw).reshape(-1, 2))
    return {"m3s": bands.tolist(), "mw": bands_mw.tolist()}


def _reservoirs(game_state: GameState) -> list[dict[str, Any]]:
    volumes_hm3 = game_state.volumes_hm3
    levels_m = game_state.levels_m
    transits_hm3 = game_state.transits_hm3
    reservoirs = []
    for index, reservoir in enumerate(game_state.river.reservoirs):
        now = ReservoirPreview.of(reservoir, volumes_hm3[index], levels_m[index])
        inflow_m3s = float(game_state.seen_inflows_m3s[index, game_state.step]) if game_state.steps_left else None
        reservoirs.append({**now._asdict(), "transit_hm3": transits_hm3[index], "inflow_m3s": inflow_m3s})
    return reservoirs


def _preview(game: Game) -> dict[str, Any]:
    preview = game.preview()
    return vars(preview) | {
        "flows": [flow._asdict() for flow in preview.flows.values()],
        "lakes": [reservoir._asdict() for reservoir in preview.lakes.values()],
    }


def _charts(game_state: GameState, hint: Hint | None, review: Review | None) -> dict[str, Any]:
    river = game_state.river
    shown = _steps_charted(game_state)
    initial_hm3 = np.array([reservoir.storage.initial_hm3 for reservoir in river.reservoirs])

    other = None
    if review is not None:
        other = {"name": "best plan", **_trajectory(river, review.best.table, 0, initial_hm3, shown)}
    elif hint is not None:
        planned = _trajectory(river, hint.plan.table, game_state.step, game_state.volumes_hm3, shown)
        other = {"name": f"{hint.planner}'s plan", **planned}

    net_power = _hard_and_soft(river, measures.NET_POWER)
    return {
        "first": shown.start,
        "price": short(game_state.seen_prices[0, shown]),
        "pump_price": None if river.pump_price is None else short(game_state.seen_prices[1, shown]),
        "max_power_mw": short(net_power.high[shown]) if np.isfinite(net_power.high).any() else None,
        "min_power_mw": short(net_power.low[shown]) if np.isfinite(net_power.low).any() else None,
        "is_load": serves_load(river),
        "limits": [_limits(game_state, index, shown) for index in range(len(river.reservoirs))],
        "yours": _trajectory(river, game_state.result.table, 0, initial_hm3, shown),
        "other": other,
    }


def _hard_and_soft(river: River, measure: Measure, index: int = 0) -> RuleView:
    """A player pays for either kind of rule, and so is shown both."""
    rules = [rule for rule in river.rules if rule.index == index and rule.measure == measure]
    return RuleView(rules, river.timeline.steps)


def _steps_charted(game_state: GameState) -> slice:
    """A long horizon is shown around the present step."""
    centred = game_state.step - _MOST_STEPS_CHARTED // 2
    latest = game_state.river.timeline.steps - _MOST_STEPS_CHARTED
    first = max(min(centred, latest), 0)
    return slice(first, first + _MOST_STEPS_CHARTED)


def _limits(game_state: GameState, index: int, shown: slice) -> dict[str, Any]:
    reservoir = game_state.river.reservoirs[index]
    storage = reservoir.storage
    final_hm3 = _hard_and_soft(game_state.river, measures.VOLUME, index).target[-1]
    return {
        "low": short(_height(reservoir, reservoir.storage.min_hm3[shown]), _HEIGHT_DIGITS),
        "high": short(_height(reservoir, reservoir.storage.max_hm3[shown]), _HEIGHT_DIGITS),
        "final": None if np.isnan(final_hm3) else float(_height(reservoir, final_hm3)),
        "least_final": None if storage.min_final_hm3 is None else float(_height(reservoir, storage.min_final_hm3)),
        "most_final": None if storage.max_final_hm3 is None else float(_height(reservoir, storage.max_final_hm3)),
        "today": _levels_by_midnight(game_state, index),
    }


def _levels_by_midnight(game_state: GameState, index: int) -> dict[str, float] | None:
    """The levels between which the rules let this day end, and the edge between steps at which it does."""
    river = game_state.river
    allowed = _hard_and_soft(river, measures.DAILY_LEVEL_CHANGE, index)
    day_ends = np.flatnonzero(np.any([rule.is_due[game_state.step :] for rule in allowed.rules], axis=0))
    if not day_ends.size:
        return None
    last_step = game_state.step + int(day_ends[0])

    target_m = allowed.target[last_step]
    if np.isfinite(target_m):
        changes_m = np.array([target_m, target_m])
    else:
        changes_m = np.array([allowed.low[last_step], allowed.high[last_step]])
    is_bounded = np.isfinite(changes_m)
    if not is_bounded.any():
        return None

    # A side that no rule bounds ends where the reservoir does.
    reservoir = river.reservoirs[index]
    opening_m = game_state.river_state.day_mark_m[reservoir.spec.name]
    extremes_m = reservoir.storage.level_m(reservoir.storage.span_hm3)
    low_m, high_m = np.where(is_bounded, opening_m + changes_m, extremes_m).tolist()
    return {"edge": last_step + 1, "low": low_m, "high": high_m}


def _height(reservoir: ResolvedReservoir, volume_hm3: Floats | float) -> Floats:
    """What a reservoir's chart shows: the level where it has one, and else the volume."""
    return np.asarray(volume_hm3) if reservoir.storage.level is None else reservoir.storage.level_m(volume_hm3)


def _trajectory(river: River, table: pd.DataFrame, first_step: int, start_hm3: Floats, shown: slice) -> dict[str, Any]:
    """Powers by step, and heights at the steps' edges, of a result's table that begins at `first_step`."""
    first_row = max(shown.start - first_step, 0)
    end_row = shown.stop - first_step
    power_columns = [f"{plant.spec.name}.power_mw" for plant in river.plants]
    plants_mw = table[power_columns].to_numpy()[first_row:end_row]

    heights = []
    for reservoir, volume_hm3 in zip(river.reservoirs, start_hm3, strict=True):
        quantity = "volume_hm3" if reservoir.storage.level is None else "level_m"
        at_edges = np.append(_height(reservoir, volume_hm3), table[f"{reservoir.spec.name}.{quantity}"])
        heights.append(short(at_edges[first_row : end_row + 1], _HEIGHT_DIGITS))
    return {
        "first": first_step + first_row,
        "power_mw": [short(power_mw) for power_mw in plants_mw.T],
        "heights": heights,
    }


def _hint(hint: Hint) -> dict[str, Any]:
    return {"planner": hint.planner, "reasons": hint.reasons, "warning": hint.warning}


def _review(review: Review) -> dict[str, Any]:
    return {
        "rows": [
            {
                "name": name,
                "score": result.objective,
                "penalty": result.penalty,
                "soft_penalty": result.soft_penalty,
                "feasible": result.feasible,
            }
            for name, result in review.results.items()
        ],
        "gain_share": review.gain_share,
        "losses": [{"step": loss.step, "amount": loss.amount, "reason": loss.reason} for loss in review.losses],
    }
