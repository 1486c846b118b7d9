"""Rules, which a step may break at a price."""

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.kernel.jit import inline
from hydrogym.kernel.layout import Model, Outcome, Record


@inline
def judge(model: Model, out: Outcome, week: Floats, step: int, state: Floats, power_mw: float) -> float:
    """Record each rule's breach, from the state before the step, and return the penalty."""
    penalty, price_span = 0.0, week[model.river[0].price_span_at, 0]
    for index in range(len(model.rules)):
        rule = model.rules[index]
        if rule.kind == layout.FINAL_VOLUME and step < model.river[0].steps - 1:
            out.breaches[index] = 0.0
            continue
        breach = _breach(model, out, week, step, state, power_mw, rule)
        breach = breach if abs(breach) > rule.tolerance else 0.0
        out.breaches[index] = breach
        penalty += (abs(breach) + rule.surcharge * (breach != 0)) * (rule.rate + rule.rate_per_price * price_span)
    return penalty


@inline
def _beyond(change: float, limit: float) -> float:
    return max(abs(change) - limit, 0.0)


@inline
def _breach(model: Model, out: Outcome, week: Floats, step: int, state: Floats, power_mw: float, rule: Record) -> float:
    """By how much the step is above (+) or below (-) what the rule asks."""
    river, now = model.river[0], model.series[step]
    if rule.kind == layout.MAX_POWER:
        return float(max(power_mw - now[layout.MAX_POWER_MW], 0.0))
    if rule.kind == layout.MAX_RAMP:
        waterway = model.waterways[rule.place]
        change_m3s = out.waterways[rule.place].flow_m3s - state[waterway.state_at]
        return _beyond(change_m3s, rule.limit) if step > 0 or waterway.has_past else 0.0
    reservoir, reservoir_out = model.reservoirs[rule.place], out.reservoirs[rule.place]
    breach = 0.0
    if rule.kind == layout.FINAL_VOLUME:
        breach = reservoir_out.volume_hm3 - week[river.final_at + rule.place, 0]
    elif rule.kind == layout.MIN_RELEASE:
        breach = min(reservoir_out.release_m3s - now[reservoir.series_at + layout.MIN_RELEASE_M3S], 0.0)
    elif rule.kind == layout.MIN_VOLUME:
        breach = min(reservoir_out.volume_hm3 - now[reservoir.series_at + layout.MIN_HM3], 0.0)
    elif rule.kind == layout.WITHDRAWAL:
        breach = -reservoir_out.unserved_m3s
    elif rule.kind == layout.MAX_SPILL:
        breach = max(
            out.waterways[river.first_spillway + rule.place].flow_m3s - now[reservoir.series_at + layout.MAX_SPILL_M3S],
            0.0,
        )
    elif now[layout.ENDS_DAY]:  # Popa eqs. 3 and 4
        change_m = reservoir_out.level_m - state[reservoir.state_at + layout.DAY_MARK]
        imposed_m = now[reservoir.series_at + layout.IMPOSED_CHANGE_M]
        breach = change_m - imposed_m if rule.kind == layout.DAILY_CHANGE else _beyond(change_m, rule.limit)
    return breach
