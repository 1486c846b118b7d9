"""A river, turned into the kernel's arrays."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.kernel.layout import Model, Record
from hydrogym.model.curves import Curve, depends_on
from hydrogym.model.machines import UnitType, limits_need_head
from hydrogym.model.realisations import Realisations, price_sources
from hydrogym.model.river import OUT, River
from hydrogym.simulation.packing import Pool
from hydrogym.simulation.rules import Rule, price_span


def build_model(river: River, rules: list[Rule]) -> tuple[Model, int]:
    """The model, without its penalty rates, and the size of its state vector."""
    builder = _Builder(river)
    return builder.build(rules), builder.state_size


def pack_weeks(river: River, weeks: Realisations) -> Floats:
    """The kernel's `week` arrays: rows of prices and inflows, then rows that hold one number."""
    constants = np.column_stack([weeks.final_hm3, price_span(weeks)])
    repeated = np.broadcast_to(constants[:, :, None], (*constants.shape, river.timeline.steps))
    return np.ascontiguousarray(np.concatenate([weeks.prices, weeks.inflows_m3s, repeated], axis=1))


def _fill(record: Record, **fields: Any) -> None:
    for name, value in fields.items():
        record[name] = value


class _Builder:
    def __init__(self, river: River) -> None:
        self.river, self.pool, self.state_size = river, Pool(), layout.STATE_HEADER
        self.reservoirs = np.zeros(len(river.reservoirs), layout.RESERVOIR)
        self.waterways = np.zeros(len(river.waterways), layout.WATERWAY)
        self.units = np.zeros(sum(len(station.unit_types) for station in river.plants), layout.UNIT)
        self.combinations: list[tuple[int, int]] = []
        self.members: list[tuple[int, int, float, float]] = []
        self.outlets: list[int] = []
        self.columns: list[tuple[Any, float]] = []
        self.prices = list(price_sources(river))

    def build(self, rules: list[Rule]) -> Model:
        river, timeline = self.river, self.river.timeline
        self._series((timeline.ends_day, 0), (river.max_power_mw, np.inf))
        for index in range(len(river.reservoirs)):
            self._reservoir(index)
        for index in range(len(river.waterways)):
            self._waterway(index)
        for index in range(len(river.plants)):
            self._plant(index)
        header = np.zeros(1, layout.RIVER)
        _fill(
            header[0],
            steps=timeline.steps,
            plant_count=len(river.plants),
            first_spillway=river.first_spillway,
            limits_need_head=self.waterways["limits_need_head"].any(),
            has_pumps=self.units["most_pump_flow_m3s"].any(),
            inflows_at=len(self.prices),
            final_at=len(self.prices) + len(river.reservoirs),
            price_span_at=len(self.prices) + 2 * len(river.reservoirs),
            step_hours=timeline.step_hours,
            hm3_per_m3s=timeline.hm3_per_m3s,
            m3s_per_hm3=1 / timeline.hm3_per_m3s,
            end_level_weight={"start": 0.0, "mean": 0.5, "end": 1.0}[river.spec.head_at],
        )
        return Model(
            header,
            self.reservoirs,
            self.waterways,
            self.units,
            np.array(self.combinations, layout.COMBINATION),
            np.array(self.members, layout.MEMBER),
            np.array([(rule.kind, rule.index, rule.limit, rule.tolerance, 0, 0, 0) for rule in rules], layout.RULE),
            np.array(self.outlets, np.uint32),
            np.array(self.pool.numbers),
            self._series_table(),
        )

    def _series(self, *columns: tuple[Any, float]) -> int:
        """Add columns of (values or None, neutral value). The neutral value also fills an extra, unrestricted step."""
        self.columns += columns
        return len(self.columns) - len(columns)

    def _series_table(self) -> Floats:
        table = np.tile(np.array([fill for _, fill in self.columns], dtype=float), (self.river.timeline.steps + 1, 1))
        for at, (values, _) in enumerate(self.columns):
            if values is not None:
                table[:-1, at] = values
        return table

    def _state(self, size: int) -> int:
        self.state_size += size
        return self.state_size - size

    def _reservoir(self, index: int) -> None:
        river, record = self.river, self.reservoirs[index]
        reservoir, storage = river.reservoirs[index], river.reservoirs[index].storage
        transit_steps = max(
            (len(waterway.shares) - 1 for waterway in river.waterways if waterway.target == index), default=0
        )
        gates_first = sorted(river.plants_and_gates_of(index), key=lambda link: link < len(river.plants))
        limits = (
            storage.min_hm3,
            storage.max_hm3,
            reservoir.withdrawal_m3s,
            reservoir.min_release_m3s,
            reservoir.max_spill_m3s,
        )
        _fill(
            record,
            nth_upstream=river.order[index],
            series_at=self._series(*((values, 0.0) for values in (*limits, reservoir.imposed_change_m))),
            state_at=self._state(layout.TRANSIT + transit_steps),
            transit_steps=transit_steps,
            outlets_at=len(self.outlets),
            outlets_end=len(self.outlets) + len(gates_first),
        )
        self.outlets += gates_first
        self.pool.curve(record["level"], storage.level or 0.0)
        self.pool.integral(record["water_value"], reservoir.spec.water_value_per_hm3, *storage.span_hm3)

    def _waterway(self, index: int) -> None:
        river, waterway, record = self.river, self.river.waterways[index], self.waterways[index]
        later_shares = waterway.shares[1:] if waterway.target != OUT else waterway.shares[:0]
        shares_at = self.pool.add(later_shares)
        _fill(
            record,
            source=waterway.source,
            target=waterway.target,
            state_at=self._state(1),
            has_past=waterway.past_m3s is not None,
        )
        _fill(record, instant_share=waterway.shares[0], shares_at=shares_at, shares_end=shares_at + len(later_shares))
        if len(river.plants) <= index < river.first_spillway:
            limit = river.spec.gates[index - len(river.plants)].max_flow_m3s
            self.pool.curve(record["gate_limit"], np.inf if limit is None else limit)

    def _plant(self, index: int) -> None:
        station, record, target = self.river.plants[index], self.waterways[index], self.river.waterways[index].target
        plant, tail = station.spec, station.tail_level_m
        price_at = self.prices.index("price" if station.price is None else f"{plant.name}.price")
        units_at = int(self.waterways["units_end"].max())
        _fill(
            record,
            series_at=self._series(
                (station.may_generate, 1), (station.may_pump, 1), (tail, -np.inf if tail is None else tail[0])
            ),
            price_at=price_at,
            pump_price_at=self.prices.index("pump_price") if "pump_price" in self.prices else price_at,
            has_head=station.has_head,
            tail_is_reservoir=target != OUT and self.river.reservoirs[target].storage.level is not None,
            limits_need_head=any(map(limits_need_head, plant.units)),
            units_at=units_at,
            units_end=units_at + len(station.unit_types),
            loss_coefficient=plant.loss_coefficient,
        )
        self.pool.curve(record["tailrace_loss"], plant.tailrace_loss_m, y="tail_level_m")
        self.pool.curve(record["pump_head_rise"], plant.pump_head_rise_m, y="tail_level_m")
        for offset, kind in enumerate(station.unit_types):
            self._unit(self.units[units_at + offset], kind)
        record["combinations_at"] = len(self.combinations)
        self._combinations(units_at, station.unit_types, [kind.bands for kind in station.unit_types])
        record["pump_combinations_at"] = len(self.combinations)
        self._combinations(units_at, station.unit_types, [[(0.0, np.inf)] if unit.pump else [] for unit in plant.units])
        record["combinations_end"] = len(self.combinations)

    def _unit(self, record: Record, kind: UnitType) -> None:
        unit = kind.spec
        key, conversion = unit.conversion
        converts = {"efficiency": layout.EFFICIENCY, "mw_per_m3s": layout.MW_PER_M3S, "power_mw": layout.POWER}[key]
        of_power = depends_on(conversion, "power_mw")
        _fill(
            record,
            series_at=self._series((kind.available, unit.count)),
            state_at=self._state(1),
            converts=layout.EFFICIENCY_OF_POWER if of_power else converts,
            solves_power=of_power or isinstance(unit.generator_efficiency, Curve),
            has_power_limit=unit.min_power_mw > 0 or unit.max_power_mw is not None,
            most_flow_m3s=kind.most_flow_m3s,
            most_pump_flow_m3s=kind.most_pump_flow_m3s,
            min_power_mw=unit.min_power_mw,
            max_power_mw=unit.max_power_mw or np.inf,
            loss_coefficient=unit.loss_coefficient,
            start_cost=unit.start_cost,
        )
        self.pool.curve(record["conversion"], conversion, y="head_m")
        self.pool.curve(record["min_flow"], unit.min_flow_m3s)
        self.pool.curve(record["max_flow"], unit.max_flow_m3s)
        self.pool.curve(record["generator_efficiency"], unit.generator_efficiency)
        if unit.pump:
            record["pump_start_cost"] = unit.pump.start_cost
            self.pool.curve(record["pump_flow"], unit.pump.flow_m3s)
            self.pool.curve(record["pump_power"], unit.pump.power_mw)
            self.pool.curve(record["motor_efficiency"], unit.pump.motor_efficiency)

    def _combinations(self, units_at: int, kinds: list[UnitType], bands: Sequence[list[tuple[float, float]]]) -> None:
        """Every way to run some units, the fewest first, and then those listed first."""
        choices = [
            [[(units_at + offset, count, *band)] for count in range(kind.spec.count, 0, -1) for band in bands[offset]]
            + [[]]
            for offset, kind in enumerate(kinds)
        ]
        combinations = [list(itertools.chain(*choice)) for choice in itertools.product(*choices)]
        for members in sorted(filter(None, combinations), key=lambda members: sum(member[1] for member in members)):
            self.combinations.append((len(self.members), len(self.members) + len(members)))
            self.members += members
