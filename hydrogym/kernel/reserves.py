"""A plant's spinning room. Over its generating units, each at the step's head and within its flow limits:

room up = Σ (greatest power − power),    room down = Σ (power − least power)
"""

from hydrogym.kernel.jit import called
from hydrogym.kernel.layout import Model, Outcome, Record
from hydrogym.kernel.plants import unit_span_m3s
from hydrogym.kernel.units import peak_flow_m3s, trial_power_mw


@called
def plant_room_mw(model: Model, out: Outcome, waterway: Record, head_m: float) -> tuple[float, float]:
    """Up and down, for the units that have just been dispatched at this head."""
    up_mw = 0.0
    down_mw = 0.0
    for index in range(waterway.units_at, waterway.units_end):
        unit_out = out.units[index]
        if unit_out.running <= 0:
            continue
        unit = model.units[index]
        low_m3s, high_m3s = unit_span_m3s(model, unit, unit_out)
        peak_m3s = peak_flow_m3s(unit, model.numbers, head_m, low_m3s, high_m3s)
        greatest_mw = min(trial_power_mw(unit, model.numbers, peak_m3s, head_m), unit.max_power_mw)
        least_mw = trial_power_mw(unit, model.numbers, low_m3s, head_m)
        power_mw = min(trial_power_mw(unit, model.numbers, unit_out.flow_m3s, head_m), unit.max_power_mw)
        if unit_out.flow_m3s == 0:  # it only spins
            power_mw = 0.0
        up_mw += unit_out.running * max(greatest_mw - power_mw, 0.0)
        down_mw += unit_out.running * max(power_mw - least_mw, 0.0)
    return up_mw, down_mw
