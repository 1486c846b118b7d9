"""Sample a plant in many steps, in calls of the kernel that are short enough to read the clock between them.

Steps are often alike, above all at fixed levels. Where one call is not enough, only the distinct ones are sampled.
"""

from collections.abc import Callable

import numpy as np

from hydrogym.arrays import Floats, Ints
from hydrogym.simulation.simulator import Simulator

_VISITS_A_CALL = 200_000
"""To find one combination's range, the kernel visits all of its plant's combinations."""
_LOADINGS_A_CALL = 100_000
"""To find the power at one flow, the kernel may load each combination."""
_COST_OF_A_UNIT_TYPE = 15
"""About how much dearer each further unit type makes a loading, since the flow must be split."""

# The columns of a table that has a row for each step.
_STEP = 0
_LEVEL = 1
_LOWER_LEVEL = 2
_FLOWS = slice(3, None)


class PlantSampler:
    """Steps and levels are by row, or one for all rows. `between_calls` may raise to give up."""

    def __init__(self, simulator: Simulator, plant: int, between_calls: Callable[[], None]) -> None:
        self._simulator = simulator
        self._plant = plant
        self._between_calls = between_calls
        record = simulator.model.waterways[plant]
        self._combinations = max(int(record["combinations_end"] - record["combinations_at"]), 1)

    def ranges_m3s(self, steps: Ints, level_m: Floats, lower_level_m: Floats) -> Floats:
        """As `Simulator.flow_ranges`."""

        def sample(table: Floats) -> Floats:
            return self._simulator.flow_ranges(self._plant, table[:, _STEP], table[:, _LEVEL], table[:, _LOWER_LEVEL])

        table = np.column_stack(np.broadcast_arrays(steps, level_m, lower_level_m))
        return self._in_calls(sample, table, rows_a_call=_VISITS_A_CALL // self._combinations**2)

    def power_mw(self, steps: Ints, level_m: Floats, lower_level_m: Floats, flows_m3s: Floats) -> Floats:
        """As `Simulator.power_mw`, for flows given as [row, sample]."""

        def sample(table: Floats) -> Floats:
            conditions = (table[:, [_STEP]], table[:, [_LEVEL]], table[:, [_LOWER_LEVEL]])
            return self._simulator.power_mw(self._plant, *conditions, table[:, _FLOWS]).reshape(len(table), -1)

        unit_types = len(self._simulator.river.plants[self._plant].unit_types)
        cost_a_row = flows_m3s.shape[1] * self._combinations * _COST_OF_A_UNIT_TYPE ** (unit_types - 1)
        table = np.column_stack([*np.broadcast_arrays(steps, level_m, lower_level_m), flows_m3s])
        return self._in_calls(sample, table, rows_a_call=_LOADINGS_A_CALL // cost_a_row)

    def _in_calls(self, sample: Callable[[Floats], Floats], table: Floats, rows_a_call: int) -> Floats:
        rows_a_call = max(rows_a_call, 1)
        self._between_calls()
        if len(table) <= rows_a_call:
            return sample(table)
        distinct, places = self._distinct_rows(table)
        parts = []
        for first in range(0, len(distinct), rows_a_call):
            self._between_calls()
            parts.append(sample(distinct[first : first + rows_a_call]))
        return np.concatenate(parts)[places]

    def _distinct_rows(self, table: Floats) -> tuple[Floats, Ints]:
        """Those rows, and the place among them of each row of the table."""
        table = np.array(table, dtype=float, order="C")
        table[:, _STEP] = self._simulator.first_like_step(self._plant)[table[:, _STEP].astype(int)]
        as_bytes = table.view(f"V{table[0].nbytes}").ravel()  # which sort far faster than rows of numbers
        _, firsts, places = np.unique(as_bytes, return_index=True, return_inverse=True)
        return table[firsts], places
