"""A river, turned into the kernel's arrays. `kernel/layout.py` names their fields."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats
from hydrogym.kernel import layout
from hydrogym.kernel.layout import Model, Record, Records
from hydrogym.model.curves import Curve, depends_on
from hydrogym.model.machines import UnitType, limits_need_head
from hydrogym.model.realisations import Realisations, price_sources
from hydrogym.model.river import OUT, River
from hydrogym.model.stocks import end_stock_value, most_cut_stock_hm3, start_stock_value, transit_steps
from hydrogym.rules.quantities import Quantity, Term, When
from hydrogym.rules.rule import LAST_LEAST_FLOW, Rule
from hydrogym.simulation.memory import Memory
from hydrogym.simulation.packing import NumberPool
from hydrogym.simulation.penalties import price_span

_END_LEVEL_WEIGHTS = {"start": 0.0, "mean": 0.5, "end": 1.0}
_CONVERSIONS = {"efficiency": layout.EFFICIENCY, "mw_per_m3s": layout.MW_PER_M3S, "power_mw": layout.POWER}

Band = tuple[float, float]
"""A range of a unit's flows between forbidden zones."""


class CompiledRiver(NamedTuple):
    model: Model
    """Without its penalty rates, which `penalties.set_rates` takes from samples of this model."""
    state_size: int
    memory: Memory


def compile_river(river: River) -> CompiledRiver:
    return _Compiler(river).compile()


def pack_weeks(river: River, weeks: Realisations) -> Floats:
    """The kernel's `week` arrays: rows of prices and inflows, then rows that hold one number in every step."""
    constants = np.column_stack([weeks.final_hm3, price_span(weeks)])
    repeated = np.broadcast_to(constants[:, :, None], (*constants.shape, river.timeline.steps))
    return np.ascontiguousarray(np.concatenate([weeks.prices, weeks.inflows_m3s, repeated], axis=1))


def _fill(record: Record, **fields: Any) -> None:
    for name, value in fields.items():
        record[name] = value


class _Compiler:
    def __init__(self, river: River) -> None:
        self._river = river
        self._numbers = NumberPool()
        self._state_size = layout.STATE_HEADER
        self._reservoirs = np.zeros(len(river.reservoirs), layout.RESERVOIR)
        self._waterways = np.zeros(len(river.waterways), layout.WATERWAY)
        self._units = np.zeros(len(river.unit_types), layout.UNIT)
        self._combinations: list[tuple[int, int]] = []
        self._members: list[tuple[int, int, float, float]] = []
        self._terms: list[tuple[int, int, float]] = []
        self._outlets: list[int] = []
        self._columns: list[tuple[Floats | Bools | None, float]] = []

        # The rows of a week, as `pack_weeks` lays them out.
        self._price_rows = list(price_sources(river))
        self._inflows_at = len(self._price_rows)
        self._final_at = self._inflows_at + len(river.reservoirs)
        self._price_span_at = self._final_at + len(river.reservoirs)

    def compile(self) -> CompiledRiver:
        river = self._river
        self._add_column(river.timeline.ends_day)
        for index in range(len(river.reservoirs)):
            self._add_reservoir(index)
        for index in range(len(river.waterways)):
            self._add_waterway(index)
        for index in range(len(river.plants)):
            self._add_plant(index)

        memory = Memory(river.rules, self._reservoirs, self._waterways, self._state_size)
        rules = np.zeros(len(river.rules), layout.RULE)
        for record, rule in zip(rules, river.rules, strict=True):
            self._add_rule(record, rule, memory)
        self._add_run_times(memory)
        header = self._header()  # which adds to the numbers and the series

        model = Model(
            river=header,
            reservoirs=self._reservoirs,
            waterways=self._waterways,
            units=self._units,
            combinations=np.array(self._combinations, layout.COMBINATION),
            members=np.array(self._members, layout.MEMBER),
            rules=rules,
            terms=np.array(self._terms, layout.TERM),
            memories=memory.records(),
            outlets=np.array(self._outlets, np.uint32),
            numbers=np.array(self._numbers.numbers),
            series=self._series_table(),
        )
        return CompiledRiver(model, self._state_size + memory.size, memory)

    def _header(self) -> Records:
        river = self._river
        timeline = river.timeline
        cuts = river.cuts
        header = np.zeros(1, layout.RIVER)
        _fill(
            header[0],
            steps=timeline.steps,
            plant_count=len(river.plants),
            first_spillway=river.first_spillway,
            limits_need_head=self._waterways["limits_need_head"].any(),
            has_pumps=self._units["most_pump_flow_m3s"].any(),
            has_reserves=bool(river.reserves),
            has_stop_costs=self._units["stop_cost"].any(),
            has_run_times=(self._units["starts_end"] + self._units["stops_end"]).any(),
            market_at=self._add_market(),
            cuts_at=0 if cuts is None else self._numbers.add(np.column_stack([cuts.values, cuts.per_hm3])),
            cut_count=0 if cuts is None else len(cuts.values),
            inflows_at=self._inflows_at,
            final_at=self._final_at,
            price_span_at=self._price_span_at,
            step_hours=timeline.step_hours,
            hm3_per_m3s=timeline.hm3_per_m3s,
            m3s_per_hm3=1 / timeline.hm3_per_m3s,
            end_level_weight=_END_LEVEL_WEIGHTS[river.spec.head_at],
        )
        return header

    def _add_market(self) -> int:
        """Where the market's block of the series begins; 0 if it needs none."""
        river = self._river
        if river.price_slope_per_mw is None and not river.reserves:
            return 0
        market_at = self._add_column(river.price_slope_per_mw)
        reserves = {reserve.room: reserve for reserve in river.reserves}
        for room in (Quantity.ROOM_UP, Quantity.ROOM_DOWN):
            reserve = reserves.get(room)
            self._add_column(None if reserve is None else reserve.obligation_mw)
            self._add_column(None if reserve is None else reserve.price)
            self._add_column(None if reserve is None else reserve.most_sale_mw)
        return market_at

    def _add_column(self, values: Floats | Bools | None, unrestricted: float = 0.0) -> int:
        """Add a column to `Model.series`, and say which it is.

        `unrestricted` fills the extra last step, and every step where there are no values.
        """
        self._columns.append((values, unrestricted))
        return len(self._columns) - 1

    def _series_table(self) -> Floats:
        table = np.empty((self._river.timeline.steps + 1, len(self._columns)))
        table[:] = [unrestricted for _, unrestricted in self._columns]
        for column, (values, _) in enumerate(self._columns):
            if values is not None:
                table[:-1, column] = values
        return table

    def _add_to_state(self, size: int) -> int:
        self._state_size += size
        return self._state_size - size

    def _add_reservoir(self, index: int) -> None:
        river = self._river
        reservoir = river.reservoirs[index]
        storage = reservoir.storage
        record = self._reservoirs[index]

        series_at = self._add_column(storage.min_hm3)
        self._add_column(storage.max_hm3)
        self._add_column(reservoir.withdrawal_m3s)
        if reservoir.evaporation is not None:
            self._add_column(reservoir.evaporation.m3s_per_km2)
            self._numbers.area(record["area"], reservoir.evaporation)
        longest_lag = transit_steps(river, index)
        gates_first = sorted(river.plants_and_gates_of(index), key=lambda waterway: waterway < len(river.plants))
        _fill(
            record,
            nth_upstream=river.order[index],
            series_at=series_at,
            state_at=self._add_to_state(layout.TRANSIT + longest_lag),
            transit_steps=longest_lag,
            outlets_at=len(self._outlets),
            outlets_end=len(self._outlets) + len(gates_first),
            evaporates=reservoir.evaporation is not None,
            most_cut_stock_hm3=most_cut_stock_hm3(river, index),
            most_start_cut_stock_hm3=most_cut_stock_hm3(river, index, at_start=True),
        )
        self._outlets += gates_first
        self._numbers.curve(record["level"], storage.level or 0.0)

        at_start = start_stock_value(river, index)
        at_end = end_stock_value(river, index)
        self._numbers.worth(record["water_value"], at_end, *storage.span_hm3)
        if at_start.most_hm3 == at_end.most_hm3:
            record["start_water_value"] = record["water_value"]
        else:
            self._numbers.worth(record["start_water_value"], at_start, *storage.span_hm3)

    def _add_waterway(self, index: int) -> None:
        river = self._river
        waterway = river.waterways[index]
        record = self._waterways[index]

        # Water on its way out of the system is not followed.
        later_shares = [] if waterway.target == OUT else waterway.shares[1:].tolist()
        shares_at = self._numbers.add(later_shares)
        _fill(
            record,
            source=waterway.source,
            target=waterway.target,
            state_at=self._add_to_state(1),
            instant_share=waterway.shares[0],
            shares_at=shares_at,
            shares_end=shares_at + len(later_shares),
        )
        if len(river.plants) <= index < river.first_spillway:
            limit = river.spec.gates[index - len(river.plants)].max_flow_m3s
            self._numbers.curve(record["gate_limit"], np.inf if limit is None else limit)

    def _add_plant(self, index: int) -> None:
        river = self._river
        plant = river.plants[index]
        spec = plant.spec
        target = river.waterways[index].target
        record = self._waterways[index]

        series_at = self._add_column(plant.may_generate, 1)
        self._add_column(plant.may_pump, 1)
        self._add_column(plant.tail_level_m, -np.inf if plant.tail_level_m is None else plant.tail_level_m[0])
        price_at = self._price_rows.index("price" if plant.price is None else f"{spec.name}.price")
        units_at = int(self._waterways["units_end"].max())
        _fill(
            record,
            series_at=series_at,
            price_at=price_at,
            pump_price_at=price_at if river.pump_price is None else self._price_rows.index("pump_price"),
            has_head=plant.has_head,
            tail_is_reservoir=target != OUT and river.reservoirs[target].storage.level is not None,
            limits_need_head=any(map(limits_need_head, spec.units)),
            has_variable_pumps=any(unit_type.has_variable_pump for unit_type in plant.unit_types),
            units_at=units_at,
            units_end=units_at + len(plant.unit_types),
            loss_coefficient=spec.loss_coefficient,
        )
        self._numbers.curve(record["tailrace_loss"], spec.tailrace_loss_m, y="tail_level_m")
        self._numbers.curve(record["pump_head_rise"], spec.pump_head_rise_m, y="tail_level_m")
        for offset, unit_type in enumerate(plant.unit_types):
            self._add_unit_type(self._units[units_at + offset], unit_type)

        turbine_bands = [unit_type.bands for unit_type in plant.unit_types]
        pump_bands = [[(0.0, np.inf)] if unit.pump else [] for unit in spec.units]
        record["combinations_at"] = len(self._combinations)
        self._add_combinations(units_at, plant.unit_types, turbine_bands)
        record["pump_combinations_at"] = len(self._combinations)
        self._add_combinations(units_at, plant.unit_types, pump_bands)
        record["combinations_end"] = len(self._combinations)

    def _add_unit_type(self, record: Record, unit_type: UnitType) -> None:
        unit = unit_type.spec
        key, conversion = unit.conversion
        is_of_power = depends_on(conversion, "power_mw")
        bands_at = self._numbers.add(unit_type.bands)
        _fill(
            record,
            series_at=self._add_column(unit_type.available, unit.count),
            state_at=self._add_to_state(1),
            converts=layout.EFFICIENCY_OF_POWER if is_of_power else _CONVERSIONS[key],
            solves_power=is_of_power or isinstance(unit.generator_efficiency, Curve),
            has_power_limit=unit.min_power_mw > 0 or unit.max_power_mw is not None,
            most_flow_m3s=unit_type.most_flow_m3s,
            most_pump_flow_m3s=unit_type.most_pump_flow_m3s,
            min_power_mw=unit.min_power_mw,
            max_power_mw=unit.max_power_mw or np.inf,
            loss_coefficient=unit.loss_coefficient,
            start_cost=unit.start_cost,
            stop_cost=unit.stop_cost,
            count=unit.count,
            bands_at=bands_at,
            bands_end=len(self._numbers.numbers),
        )
        self._numbers.curve(record["conversion"], conversion, y="head_m")
        self._numbers.curve(record["min_flow"], unit.min_flow_m3s)
        self._numbers.curve(record["max_flow"], unit.max_flow_m3s)
        self._numbers.curve(record["generator_efficiency"], unit.generator_efficiency)
        if unit.pump:
            record["pump_start_cost"] = unit.pump.start_cost
            self._numbers.curve(record["pump_flow"], unit.pump.flow_m3s)
            self._numbers.curve(record["pump_power"], unit.pump.power_mw)
            self._numbers.curve(record["motor_efficiency"], unit.pump.motor_efficiency)
        if unit.pump and unit.pump.min_flow_m3s is not None:
            record["has_variable_pump"] = True
            self._numbers.curve(record["min_pump_flow"], unit.pump.min_flow_m3s)

    def _add_combinations(self, units_at: int, unit_types: list[UnitType], bands: Sequence[list[Band]]) -> None:
        """Every way to run some units: the fewest first, and then those listed first."""
        choices_by_type = []
        for offset, unit_type in enumerate(unit_types):
            counts = range(unit_type.spec.count, 0, -1)
            running = [(units_at + offset, count, *band) for count in counts for band in bands[offset]]
            choices_by_type.append([*running, None])

        combinations = []
        for choices in itertools.product(*choices_by_type):
            members = [member for member in choices if member is not None]
            if members:
                combinations.append(members)
        combinations.sort(key=lambda members: sum(count for _, count, _, _ in members))

        for members in combinations:
            self._combinations.append((len(self._members), len(self._members) + len(members)))
            self._members += members

    def _add_rule(self, record: Record, rule: Rule, memory: Memory) -> None:
        terms_at = len(self._terms)
        for term in rule.measure.terms:
            self._add_term(term, rule.index, memory)

        low = rule.low
        high = rule.high
        if rule.type.follows_week:
            # Each week has its own final volume, so that becomes a term, and the bounds are counted from it.
            self._terms.append((self._final_at + rule.index, layout.FROM_WEEK, -1.0))
            final_hm3 = self._river.reservoirs[rule.index].storage.first_final_hm3
            low = low - final_hm3
            high = high - final_hm3
        series_at = self._add_column(low, -np.inf)
        self._add_column(high, np.inf)
        _fill(
            record,
            series_at=series_at,
            terms_at=terms_at,
            terms_end=len(self._terms),
            tolerance=rule.tolerance,
            low_sign=1.0 if rule.type.sense.limits_size else -1.0,
            is_soft=rule.is_soft,
            least_flow_at=memory.state_at(LAST_LEAST_FLOW, rule.index) if rule.exempts_starts else 0,
        )

    def _add_term(self, term: Term, index: int, memory: Memory) -> None:
        """The state holds a window without the step in hand, and a day's extremes with it."""
        if term.when in (When.NOW, When.LAST_STEPS):
            self._terms.append((index, term.quantity, term.factor))
        if term.when is not When.NOW:
            self._terms += [(at, layout.FROM_STATE, term.factor) for at in memory.places(term, index)]
        if term.when is When.DAY_SO_FAR:
            self._terms.append((index, term.quantity, term.factor * self._river.timeline.step_hours))

    def _add_run_times(self, memory: Memory) -> None:
        """Tell each unit type where the state holds its recent starts and stops."""
        for entry in memory.entries:
            if entry.term.when is When.LAST_STEPS:
                name = "starts" if entry.term.quantity is Quantity.STARTS else "stops"
                self._units[f"{name}_at"][entry.rule.index] = entry.places.start
                self._units[f"{name}_end"][entry.rule.index] = entry.places.stop
