"""What the kernel works out for each unit in a dispatch, but does not record."""

from hydrogym.arrays import Floats
from hydrogym.kernel.jit import entry
from hydrogym.kernel.layout import Model, Outcome
from hydrogym.kernel.plants import plant_head_m
from hydrogym.kernel.units import unit_power_mw


@entry
def read_units(model: Model, out: Outcome, sample: Floats, found: Floats) -> None:
    """After `sample_power` of the model's first plant, fill a row for each kind: a unit's flow, power and net head."""
    waterway, now = model.waterways[0], model.series[int(sample[0])]
    head_m = plant_head_m(waterway, model.numbers, now, sample[1], sample[2], sample[3])
    for row in range(len(found)):
        unit, flow_m3s = model.units[waterway.units_at + row], out.units[waterway.units_at + row].flow_m3s
        found[row, 0] = flow_m3s
        found[row, 1] = min(unit_power_mw(unit, model.numbers, flow_m3s, head_m), unit.max_power_mw)
        found[row, 2] = head_m - unit.loss_coefficient * flow_m3s**2
