"""The relaxation: a programme that holds every feasible schedule, at no less than its objective.

    maximise    the profit + the water's value at the end − its value at the start − the cost of soft breaches
    subject to  the water balance, and the hulls of gate limits and water values     (`water`)
                what evaporates or goes unserved                                     (`losses`)
                the cuts of the end value                                            (`end_cuts`)
                the hulls of levels                                                  (`levels`)
                the hulls of the unit types, and their starts and stops              (`plants`, `commitment`)
                the price impact and the reserves                                    (`market`)
                cuts from ramps and from least or most amounts on whole units        (`modes`, `whole_units`)
                the water balance × the level                                        (`energy_balance`)
                the rules, widened                                                   (`rules`, `level_cuts`)

It shares its water balance and its rule rows with the planners' model in `linear/`.
"""

from hydrogym.kernel import layout

from .end_cuts import add_end_cuts
from .energy_balance import add_energy_balance
from .hulls import HullProgramme
from .level_cuts import add_level_cuts
from .levels import LevelColumns, reservoirs_that_set_heads
from .losses import LossColumns
from .market import add_price_impact, add_reserve
from .modes import add_modes
from .plants import PlantColumns
from .rules import add_rules
from .tightening import BoundTightening
from .water import add_end_value, add_gate_limit, add_water_balance, add_water_columns
from .whole_units import add_whole_unit_cuts


class Relaxation:
    """Writes `programme`.

    If it `follows_heads`, each plant's head is tied to the volumes above and below it. If not, a plant may take any
    head within its range in each step, which is looser but far smaller.
    """

    def __init__(self, ranges: BoundTightening, follows_heads: bool) -> None:
        river = ranges.river
        programme = HullProgramme()
        programme.offset = -float(ranges.horizon.start[layout.START_VALUE])
        water, volume = add_water_columns(programme, ranges)
        losses = LossColumns(programme, ranges, volume)
        levels = LevelColumns(programme, ranges, volume)
        plants = PlantColumns(programme, ranges, water, levels, follows_heads)
        followed = reservoirs_that_set_heads(ranges) if follows_heads else set()

        for reservoir in range(len(river.reservoirs)):
            ranges.timer.check()
            add_water_balance(programme, ranges, water, losses, reservoir)
            levels.add(reservoir, sets_heads=reservoir in followed)
            add_end_value(programme, water, reservoir)
        add_end_cuts(programme, water)
        for plant in range(len(river.plants)):
            ranges.timer.check()
            plants.add(plant)
            add_modes(programme, ranges, water, plants.commitment.running, plant)
        add_price_impact(programme, ranges, plants)
        for reserve in river.reserves:
            ranges.timer.check()
            add_reserve(programme, ranges, plants, reserve)
        add_whole_unit_cuts(programme, ranges, water, plants)
        for gate in range(len(river.plants), river.first_spillway):
            add_gate_limit(programme, ranges, water, volume, gate)
        for reservoir in sorted(followed):
            ranges.timer.check()
            add_energy_balance(programme, ranges, water, losses, levels, plants, reservoir)
        add_rules(programme, ranges, [water.expression, losses.expression, levels.expression, plants.expression])
        for reservoir in range(len(river.reservoirs)):
            ranges.timer.check()
            add_level_cuts(programme, ranges, volume, reservoir)

        self.programme = programme
        self.water = water
        self.plants = plants
