"""How many units run, where that is the player's to set.

Left to itself, a plant takes its most powerful combination that keeps the run times. That need not be the one which
holds a reserve, gives a load exactly or spares a stop, so a plan fixes counts, and a player must be able to follow it.
"""

import numbers
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.errors import InputError, suggest
from hydrogym.model.features import features_of
from hydrogym.model.river import ResolvedPlant, River
from hydrogym.playing.controls import NEAR_MW, Setting, requests_m3s
from hydrogym.simulation.schedule import FREE, running_columns
from hydrogym.simulation.simulator import Simulator, Trace


class CountControl(NamedTuple):
    """A unit type, as the player meets it. `plant` and `unit_type` are indices into the river's."""

    name: str
    column: str
    plant: int
    unit_type: int
    most: int

    def checked(self, count: object) -> int:
        """A player's value, which may be of any type. None leaves the count to the plant."""
        if count is None:
            return FREE
        is_number = isinstance(count, numbers.Real) and not isinstance(count, bool)
        if not is_number or count not in range(self.most + 1):
            raise InputError(
                f"{self.name} cannot run {count!r:.40} units. "
                f"Give a whole number from 0 to {self.most}, or leave the count to the plant."
            )
        return int(count)  # type: ignore[call-overload, no-any-return]


def count_controls_of(river: River) -> list[CountControl]:
    """On a river with a feature, one for each unit type of a plant that has a choice."""
    if not features_of(river):
        return []
    plant_of_type = [index for index, plant in enumerate(river.plants) for _ in plant.unit_types]
    columns = running_columns(river)
    controls = []
    for index, (name, unit_type) in enumerate(river.unit_types.items()):
        plant = plant_of_type[index]
        if _has_choice(river, river.plants[plant]):
            controls.append(CountControl(name, columns[index], plant, index, unit_type.spec.count))
    return controls


def needs_commitment(river: River) -> bool:
    """Whether reserves or run times make a plan search for its units, which takes longer."""
    return bool(river.reserves) or any(plant.rules for plant in river.plants)


def _has_choice(river: River, plant: ResolvedPlant) -> bool:
    """Between its units; or for a single turbine with no least flow, between standing still and spinning."""
    first, *others = plant.unit_types
    if others or first.spec.count > 1:
        return True
    can_spin = first.least_flow_m3s == 0 and not first.spec.is_pump_only
    return can_spin and bool(river.reserves or plant.rules or first.spec.stop_cost)


def find_count_control(controls: Sequence[CountControl], river: River, name: object) -> CountControl:
    """By `PLANT.UNIT` or its column, or by the name of a plant with one unit type, in any letter case."""
    if not controls:
        raise InputError("every plant of this river chooses its own units. Set a flow or a power.")
    spellings = [
        (control, (control.name, control.column, river.plants[control.plant].spec.name)) for control in controls
    ]
    exact = [control for control, names in spellings if name in names]
    alike = [control for control, names in spellings if str(name).casefold() in map(str.casefold, names)]
    found = exact or alike
    if len(found) == 1:
        return found[0]
    names = [control.name for control in found or controls]
    raise InputError(f"{name!r:.80} is no single unit type whose count can be set. {suggest('', names)}")


def all_free(river: River) -> Ints:
    """A count for each unit type."""
    return np.full(len(river.unit_types), FREE)


def settable(controls: Sequence[CountControl], counts: Ints) -> Ints:
    """The counts by unit type, with those that have no control left to their plants."""
    kept = np.full(len(counts), FREE)
    for control in controls:
        kept[control.unit_type] = counts[control.unit_type]
    return kept


def counts_to_follow(
    controls: Sequence[CountControl], simulator: Simulator, state: Floats, plan: Trace
) -> dict[CountControl, int]:
    """The counts of a plan's first step, for the plants that would choose otherwise if given only its flows."""
    planned = _counts_run(plan)
    by_themselves = _counts_run(simulator.run(plan.flows_m3s[0], state))
    plants = {each.plant for each in controls if planned[each.unit_type] != by_themselves[each.unit_type]}
    return {control: int(planned[control.unit_type]) for control in controls if control.plant in plants}


def counts_that_allow(
    controls: Sequence[CountControl],
    simulator: Simulator,
    state: Floats,
    settings: Sequence[Setting],
    counts: Ints,
    plant: int,
) -> Ints:
    """`counts`, with a plant's own left to it again if they stand in the way of its setting."""
    own = [each.unit_type for each in controls if each.plant == plant and counts[each.unit_type] != FREE]
    if not own:
        return counts
    freed = counts.copy()
    freed[own] = FREE

    def replay(running: Ints) -> Trace:
        return simulator.run(requests_m3s(simulator, state, settings, running), state, running[None])

    def miss(trace: Trace) -> float:
        given = trace.powers_mw if settings[plant].unit == "mw" else trace.flows_m3s
        return float(abs(given[0, plant] - settings[plant].value))

    held = replay(counts)
    do_they_run = (_counts_run(held)[own] == counts[own]).all()
    return counts if do_they_run and miss(held) <= miss(replay(freed)) + NEAR_MW else freed


def _counts_run(trace: Trace) -> Ints:
    """In its first step, whether they generate or pump."""
    return np.asarray(np.abs(trace.units["running"][0]), np.int64)
