"""What rules look back on, beyond the volumes, levels, flows and counts that every state holds."""

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.kernel.jit import called
from hydrogym.kernel.layout import ENDS_DAY, Model, Outcome
from hydrogym.kernel.quantities import read
from hydrogym.rules.quantities import Quantity


@called
def widen_daily_ranges(model: Model, out: Outcome, step: int, state: Floats) -> None:
    """Take the step in hand into each day's highest and lowest values, before the rules read them."""
    opens_day = step == 0 or model.series[step - 1, ENDS_DAY] != 0
    for index in range(len(model.memories)):
        memory = model.memories[index]
        if memory.kind != layout.DAY_HIGHEST and memory.kind != layout.DAY_LOWEST:
            continue
        reading = read(model, out, state, memory.quantity, memory.place)
        so_far = state[memory.state_at]
        if opens_day and memory.quantity != Quantity.LEVEL:
            so_far = reading
        state[memory.state_at] = max(so_far, reading) if memory.kind == layout.DAY_HIGHEST else min(so_far, reading)


@called
def remember(model: Model, out: Outcome, step: int, state: Floats) -> None:
    """Keep what later steps need of this one. `state` still holds the counts of the step before."""
    ends_day = model.series[step, ENDS_DAY] != 0
    for index in range(len(model.memories)):
        memory = model.memories[index]
        at = memory.state_at
        reading = read(model, out, state, memory.quantity, memory.place)
        if memory.kind == layout.LAST_VALUES:
            for age in range(memory.length - 1, 0, -1):
                state[at + age] = state[at + age - 1]
            state[at] = reading
        elif memory.kind == layout.DAY_SUM:
            state[at] = 0.0 if ends_day else state[at] + reading * model.river[0].step_hours
        elif ends_day:
            state[at] = reading


@called
def remember_start(model: Model, out: Outcome, state: Floats) -> None:
    """The same before the first step, where `out` holds the start's levels and the past flows."""
    for index in range(len(model.memories)):
        memory = model.memories[index]
        if memory.kind != layout.DAY_SUM:
            state[memory.state_at] = read(model, out, state, memory.quantity, memory.place)
