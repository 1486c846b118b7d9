"""The tables of scenario format 1, as written. `river.py` checks them against each other."""

import datetime as dt
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, create_model, model_validator

from hydrogym.errors import suggest
from hydrogym.model import limits
from hydrogym.model.curves import Curve, CurveValue, of
from hydrogym.model.series import Series
from hydrogym.model.table import NonNegative, Number, Positive, Table, Whole
from hydrogym.rules.table import RULE_TYPES

OUTLET = "outlet"
_CONVERSION_KEYS = ("efficiency", "mw_per_m3s", "power_mw")
_KEYS_OF_A_PUMP_ONLY_UNIT = ("name", "count", "available", "max_flow_m3s", "loss_coefficient", "pump")


def _printable(name: str) -> str:
    if not name or name != name.strip() or not name.isprintable():
        raise ValueError(f"got {name!r}. Give a name on one line, with no space at either end.")
    return name


def _moment(value: Any) -> dt.datetime:
    try:
        moment = dt.datetime.fromisoformat(value.isoformat() if isinstance(value, dt.date) else value)
    except (TypeError, ValueError):
        raise ValueError(f"got {value!r}. Give a date or a time, such as 2024-05-06T00:00:00+02:00.") from None
    if not 1800 <= moment.year <= 2200:
        raise ValueError(f"got the year {moment.year}. Give one from 1800 to 2200.")
    # Text would lose a named zone, and with it the clock changes.
    return moment.astimezone(value.tzinfo) if getattr(value, "tzinfo", None) else moment


def _at_most(limit: limits.Limit) -> BeforeValidator:
    """Holds a count, or the length of a list, to a limit. Other types are left to the field's own check."""

    def check(value: Any) -> Any:
        if isinstance(value, list | int):
            limit.check(len(value) if isinstance(value, list) else value)
        return value

    return BeforeValidator(check)


Name = Annotated[str, AfterValidator(_printable)]
Numbers = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[list[Number], Tag("<list>"), Field(min_length=1)],
    Discriminator(lambda value: "<list>" if isinstance(value, list) else "<number>"),
]
OfHead = Annotated[CurveValue, of("head_m")]
OfVolume = Annotated[CurveValue, of("volume_hm3")]
OfFlowAndHead = Annotated[CurveValue, of("flow_m3s", "head_m")]
OfFlowAndTail = Annotated[CurveValue, of("flow_m3s", "tail_level_m")]


class Time(Table):
    """The horizon."""

    start: Annotated[dt.datetime, BeforeValidator(_moment)] = Field(description="The start of the first step.")
    step_minutes: Number = Field(ge=1, le=44640, description="The elapsed length of every step.")
    steps: Annotated[Whole, Field(ge=1, le=limits.STEPS.most), _at_most(limits.STEPS)] = Field(
        description="How many steps there are."
    )
    timezone: str | None = Field(default=None, description="IANA name. Default: the offset of `start`, else UTC.")
    continues: bool = Field(
        default=False,
        strict=True,
        description="Whether it is a window of a longer plan. Daily level rules then skip a last part of a day.",
    )
    resumes: bool = Field(
        default=False,
        strict=True,
        description="Whether it is planned from a state that holds the earlier part of its first day.",
    )


class Market(Table):
    """What power is worth."""

    price: Series = Field(description="Series, per MWh. A price of 1 maximises energy.")
    pump_price: Series | None = Field(default=None, description="Series. Default: the price at which the plant sells.")
    currency: Name = Field(default="EUR", description="A label for all money.")
    max_power_mw: Series | None = Field(
        default=None, description="Rule (series) on the cascade's output, net of pumping."
    )
    min_power_mw: Series | None = Field(
        default=None, description="Rule (series) on the same. Equal to `max_power_mw`, it is a load."
    )
    price_slope_per_mw: Series | None = Field(
        default=None, description="Series: the price falls by this for each MW of the cascade's net output."
    )
    reserve_up_mw: Series | None = Field(default=None, description="Rule (series) on the running units' room upwards.")
    reserve_down_mw: Series | None = Field(default=None, description="Rule (series) on their room downwards.")
    reserve_up_price: Series | None = Field(
        default=None, description="Series, per MW and hour, for room upwards beyond the obligation."
    )
    reserve_down_price: Series | None = Field(default=None, description="Series: the same downwards.")
    max_reserve_up_sale_mw: Series | None = Field(default=None, description="Series: the most that sells upwards.")
    max_reserve_down_sale_mw: Series | None = Field(default=None, description="Series: the most that sells downwards.")


class Wave(Table):
    """A release that arrives spread over several travel times."""

    at: Annotated[list[NonNegative], Field(min_length=1), _at_most(limits.WAVE_TIMES)] = Field(
        description="Travel times in minutes."
    )
    shares: list[NonNegative] = Field(description="The weight of each; they are normalised.")

    @model_validator(mode="after")
    def _matched(self) -> Self:
        if len(self.at) != len(self.shares) or sum(self.shares) <= 0:
            raise ValueError(f"`shares` is {self.shares}. Give one for each of the {len(self.at)} times, not all 0.")
        return self


Lag = Annotated[
    Annotated[NonNegative, Tag("<number>")] | Annotated[Wave, Tag("<wave>")],
    Discriminator(lambda value: "<wave>" if isinstance(value, dict | Wave) else "<number>"),
]


class Spill(Table):
    """A reservoir's spillway."""

    to: Name | None = Field(default=None, description="Default: as the reservoir's first plant or gate, else `outlet`.")
    lag_minutes: Lag | None = Field(default=None, description="Default: as the reservoir's first plant or gate.")
    past_flow_m3s: Numbers | None = Field(default=None, description="Spill before the start, as for a plant.")
    max_flow_m3s: Series | None = Field(default=None, description="Rule (series) on the spill.")


class Reservoir(Table):
    """A reservoir of any size, or a junction with no storage."""

    name: Name = Field(description="Anything but `outlet`.")
    min_volume_hm3: Series | None = Field(default=None, description="Series; bounds the end of each step. Default 0.")
    max_volume_hm3: Series | None = Field(default=None, description="Series; water above it spills. Required.")
    initial_volume_hm3: NonNegative | None = Field(default=None, description="At the start. Required.")
    final_volume_hm3: NonNegative | None = Field(default=None, description="Rule: the volume at the end, exactly.")
    min_final_volume_hm3: NonNegative | None = Field(default=None, description="Rule: the least volume at the end.")
    max_final_volume_hm3: NonNegative | None = Field(default=None, description="Rule: the greatest volume at the end.")
    min_level_m: Series | None = Field(default=None, description="Instead of `min_volume_hm3`.")
    max_level_m: Series | None = Field(default=None, description="Instead of `max_volume_hm3`.")
    initial_level_m: Number | None = Field(default=None, description="Instead of `initial_volume_hm3`.")
    final_level_m: Number | None = Field(default=None, description="Instead of `final_volume_hm3`.")
    min_final_level_m: Number | None = Field(default=None, description="Instead of `min_final_volume_hm3`.")
    max_final_level_m: Number | None = Field(default=None, description="Instead of `max_final_volume_hm3`.")
    level_m: OfVolume | None = Field(default=None, description="Curve of `volume_hm3`; needed only where head matters.")
    area_km2: Annotated[CurveValue, of("level_m")] | None = Field(
        default=None, description="Instead of `level_m`: curve of `level_m`. Volume is its integral from `min_level_m`."
    )
    inflow_m3s: Series = Field(default=0.0, description="Series; negative for a loss.")
    withdrawal_m3s: Series = Field(default=0.0, description="Series; water that must be taken out.")
    evaporation_mm_per_day: Series | None = Field(
        default=None, description="Series, times the area at the step's start; negative for net rain."
    )
    water_value_per_hm3: OfVolume = Field(default=0.0, description="Marginal value at the end; curve of `volume_hm3`.")
    min_release_m3s: Series | None = Field(default=None, description="Rule (series) on turbine + gate + spill flow.")
    max_release_m3s: Series | None = Field(default=None, description="Rule (series) on turbine + gate + spill flow.")
    min_daily_release_hm3: Numbers | None = Field(
        default=None, description="Rule on that flow's volume in a local day: one number, or one a day."
    )
    max_daily_release_hm3: Numbers | None = Field(default=None, description="Rule on the same, from above.")
    max_level_rise_m_per_hour: NonNegative | None = Field(
        default=None, description="Rule on each step's rise of the level."
    )
    max_level_fall_m_per_hour: NonNegative | None = Field(
        default=None, description="Rule on each step's fall of the level."
    )
    max_daily_level_change_m: NonNegative | None = Field(default=None, description="Rule, between ends of local days.")
    max_daily_level_range_m: Numbers | None = Field(
        default=None, description="Rule on a local day's highest less its lowest level: one number, or one a day."
    )
    daily_level_change_m: Numbers | None = Field(
        default=None, description="Rule: the change imposed on each local day."
    )
    spill: Spill = Field(default_factory=lambda: Spill(), description="Its spillway.")


class Pump(Table):
    """What lets a unit pump."""

    flow_m3s: OfHead = Field(description="One pump's flow; curve of `head_m`.")
    min_flow_m3s: OfHead | None = Field(
        default=None, description="Makes it variable, from this up to `flow_m3s`; curve of `head_m`."
    )
    power_mw: OfHead = Field(description="One pump's shaft power at `flow_m3s`; curve of `head_m`.")
    motor_efficiency: Annotated[CurveValue, of("power_mw")] = Field(default=1.0, description="Divides the shaft power.")
    start_cost: NonNegative = Field(default=0.0, description="The cost of each pump start.")


class Unit(Table):
    """One type of unit in a plant. Flows and powers are per unit."""

    name: Name | None = Field(default=None, description="Default: `unit1`, `unit2`, ...")
    count: Annotated[Whole, Field(ge=1, le=limits.UNITS.most), _at_most(limits.UNITS)] = Field(
        default=1, description="How many there are."
    )
    available: Series | None = Field(default=None, description="Series of counts, for outages. Default: all.")
    min_flow_m3s: OfHead = Field(default=0.0, description="While running; curve of `head_m`.")
    max_flow_m3s: OfHead = Field(description="Curve of `head_m`. A unit that only pumps needs none.")
    min_power_mw: NonNegative = Field(default=0.0, description="While running.")
    max_power_mw: Positive | None = Field(default=None, description="Flow is held down to keep within it.")
    forbidden_flow_m3s: Annotated[list[list[NonNegative]], _at_most(limits.ZONES)] = Field(
        default=[], description="Zones `[low, high]`; the ends are allowed."
    )
    efficiency: Annotated[CurveValue, of("flow_m3s", "head_m", "power_mw")] | None = Field(
        default=None, description="A fraction; curve of `flow_m3s` or `power_mw`, and `head_m`."
    )
    mw_per_m3s: OfFlowAndHead | None = Field(default=None, description="Instead: curve of `flow_m3s` and `head_m`.")
    power_mw: OfFlowAndHead | None = Field(default=None, description="Instead: curve of `flow_m3s` and `head_m`.")
    generator_efficiency: Annotated[CurveValue, of("power_mw")] = Field(
        default=1.0, description="Multiplies the above; curve of `power_mw`."
    )
    loss_coefficient: NonNegative = Field(default=0.0, description="Head loss in m, times (unit flow)².")
    start_cost: NonNegative = Field(default=0.0, description="The cost of each start.")
    stop_cost: NonNegative = Field(default=0.0, description="The cost of each stop of a turbine.")
    min_up_minutes: NonNegative | None = Field(default=None, description="Rule: a turbine's shortest run.")
    min_down_minutes: NonNegative | None = Field(default=None, description="Rule: a turbine's shortest rest.")
    pump: Pump | None = Field(default=None, description="Makes it reversible, or with no turbine keys, a pump.")

    @property
    def is_pump_only(self) -> bool:
        return self.pump is not None and self.max_flow_m3s == 0 and not self._conversions()

    @property
    def conversion(self) -> tuple[str, float | Curve]:
        """The key and the curve that turn flow into power."""
        return ("mw_per_m3s", 0.0) if self.is_pump_only else self._conversions()[0]

    def _conversions(self) -> list[tuple[str, float | Curve]]:
        return [(key, getattr(self, key)) for key in _CONVERSION_KEYS if getattr(self, key) is not None]

    @model_validator(mode="before")
    @classmethod
    def _pump_needs_no_turbine(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping) or keys.get("pump") is None:
            return keys
        has_turbine = any(keys.get(key) is not None for key in _CONVERSION_KEYS)
        return keys if has_turbine else {"max_flow_m3s": 0.0, **keys}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.is_pump_only:
            self._require_no_turbine_keys()
            return self
        given = self._conversions()
        if len(given) != 1:
            found = " and ".join(key for key, _ in given) or "none"
            raise ValueError(f"give exactly one of `efficiency`, `mw_per_m3s` and `power_mw`; got {found}.")
        if isinstance(self.efficiency, Curve) and set(self.efficiency.quantities) == {"flow_m3s", "power_mw"}:
            raise ValueError("efficiency is a curve of both flow_m3s and power_mw. Keep one, with head_m if needed.")
        if self.max_power_mw is not None and self.min_power_mw > self.max_power_mw:
            raise ValueError(
                f"min_power_mw {self.min_power_mw:g} is above max_power_mw {self.max_power_mw:g}. Lower it."
            )
        for zone in self.forbidden_flow_m3s:
            if len(zone) != 2 or zone[0] >= zone[1]:
                raise ValueError(f"forbidden_flow_m3s holds {zone}. Give each zone as [low, high].")
        return self

    def _require_no_turbine_keys(self) -> None:
        for key, field in type(self).model_fields.items():
            if key not in _KEYS_OF_A_PUMP_ONLY_UNIT and getattr(self, key) != field.default:
                raise ValueError(
                    f"it only pumps, and {key} ({getattr(self, key)}) is a key of turbines. "
                    "Remove it, or give the unit a turbine with `max_flow_m3s` and an `efficiency`."
                )


class PlantOrGate(Table):
    """What plants and gates have in common."""

    name: Name = Field(description="It may share a reservoir's name.")
    from_: Name = Field(alias="from", description="The reservoir it draws from (`from_` in Python).")
    to: Name = Field(default=OUTLET, description="Where its water goes.")
    lag_minutes: Lag = Field(default=0.0, description="Travel time, or a wave `{ at = [...], shares = [...] }`.")
    past_flow_m3s: Numbers | None = Field(default=None, description="A number, or one a step, oldest first. Default 0.")
    max_ramp_m3s_per_hour: NonNegative | None = Field(
        default=None, description="Rule; binds the first step given a past flow."
    )
    max_ramp_up_m3s_per_hour: NonNegative | None = Field(
        default=None, description="Rule on rises of the signed flow, in place of `max_ramp_m3s_per_hour`."
    )
    max_ramp_down_m3s_per_hour: NonNegative | None = Field(
        default=None, description="Rule on falls of the signed flow, in place of `max_ramp_m3s_per_hour`."
    )
    max_daily_flow_range_m3s: Numbers | None = Field(
        default=None, description="Rule on a local day's highest less its lowest flow: one number, or one a day."
    )

    @model_validator(mode="after")
    def _ramp_is_given_once(self) -> Self:
        for key in ("max_ramp_up_m3s_per_hour", "max_ramp_down_m3s_per_hour"):
            if self.max_ramp_m3s_per_hour is not None and getattr(self, key) is not None:
                raise ValueError(
                    f"it has both max_ramp_m3s_per_hour ({self.max_ramp_m3s_per_hour:g}) and {key} "
                    f"({getattr(self, key):g}). Remove the first, and give a ramp up and a ramp down."
                )
        return self


class Gate(PlantOrGate):
    """A controlled waterway with no machines."""

    max_flow_m3s: OfVolume | None = Field(default=None, description="Curve of `volume_hm3` at the start of the step.")


class Plant(PlantOrGate):
    """A power plant."""

    price: Series | None = Field(default=None, description="Series that replaces the market's.")
    tail_level_m: Series | None = Field(
        default=None, description="Tailwater is the higher of this and the level of `to`."
    )
    loss_coefficient: NonNegative = Field(default=0.0, description="Shared head loss in m, times (plant flow)².")
    tailrace_loss_m: OfFlowAndTail = Field(
        default=0.0, description="When generating; curve of `flow_m3s`, `tail_level_m`."
    )
    pump_head_rise_m: OfFlowAndTail = Field(
        default=0.0, description="When pumping; curve of `flow_m3s`, `tail_level_m`."
    )
    may_generate: Series = Field(default=1.0, description="Series of 0 or 1.")
    may_pump: Series = Field(default=1.0, description="Series of 0 or 1.")
    max_ramp_mw_per_hour: NonNegative | None = Field(
        default=None, description="Rule on changes of its signed power; the first step is free."
    )
    ramp_exempts_starts: bool = Field(
        default=False, strict=True, description="Whether a step between no flow and its least never breaks a flow ramp."
    )
    units: Annotated[list[Unit], Field(min_length=1), _at_most(limits.UNIT_TYPES)] = Field(
        alias="unit", description="Its unit types (`units` in Python)."
    )

    @property
    def only_pumps(self) -> bool:
        return all(unit.is_pump_only for unit in self.units)


def _rate_fields() -> dict[str, Any]:
    return {
        rule_type.penalty_key: (NonNegative | None, Field(default=None, description=rule_type.penalty_help))
        for rule_type in RULE_TYPES
    }


if TYPE_CHECKING:
    _Rates = Table
else:
    _Rates = create_model("_Rates", __base__=Table, **_rate_fields())


class Penalty(_Rates):
    """Prices of broken rules. Each default follows the scenario's prices, so that breaking a rule does not pay."""

    soft: list[str] = Field(
        default=[], description="Rules that may be broken at their rate, which must be given, such as `max_spill`."
    )

    if TYPE_CHECKING:  # its keys come from the table of rules, where a type checker cannot see them

        def __init__(self, **keys: float | list[str] | None) -> None: ...

        def __getattr__(self, key: str) -> float | None: ...

    @property
    def soft_only(self) -> "Penalty":
        """The same soft rules, with the default rate for every hard one."""
        if not self.soft:
            return Penalty()
        keys = [rule_type.penalty_key for rule_type in RULE_TYPES if rule_type.name in self.soft]
        return Penalty(soft=self.soft, **{key: getattr(self, key) for key in keys})

    @model_validator(mode="after")
    def _soft_rules_have_rates(self) -> Self:
        rate_keys = {rule_type.name: rule_type.penalty_key for rule_type in RULE_TYPES}
        for name in self.soft:
            if name not in rate_keys:
                raise ValueError(f"`soft` holds {name!r}, which is no rule. {suggest(name, rate_keys)}")
            if getattr(self, rate_keys[name]) is None:
                raise ValueError(f"`soft` holds {name!r}, which has no rate. Add {rate_keys[name]}.")
        return self


class Cut(Table):
    """One bound on what the water is worth at the end. The least of all cuts counts."""

    value: Number = Field(description="With every reservoir empty.")
    per_hm3: dict[str, Number] = Field(description="By reservoir's name: what each hm³ adds.")


class CutFile(Table):
    """Cuts in a CSV file: a row for each, with a column `value` and one for each reservoir."""

    file: str | Path = Field(description="Relative to the scenario's file.")
    decimal: Literal[".", ","] | None = Field(default=None, description="For numbers such as 1.234 that leave it open.")


def _cut_form(value: Any) -> str:
    is_file = isinstance(value, CutFile) or (isinstance(value, dict) and "file" in value)
    return "<file>" if is_file else "<cut>"


CutOrFile = Annotated[Annotated[Cut, Tag("<cut>")] | Annotated[CutFile, Tag("<file>")], Discriminator(_cut_form)]


class Variation(Table):
    """How a week drawn from a seed differs from the one written."""

    price: NonNegative = Field(default=0.2, le=2, description="Relative spread of prices that are not synthetic.")
    inflow: NonNegative = Field(default=0.2, le=2, description="Relative spread of inflows that are not synthetic.")
    volume: NonNegative = Field(
        default=0.2, le=1, description="Largest shift of start and final volumes, as a share of range."
    )
    seasons: bool = Field(default=True, description="Whether synthetic series come from any time of year.")


class Document(Table):
    """A whole scenario."""

    format: Literal[1] = Field(default=1, description="The format's version; required in a file.")
    name: Name = Field(default="unnamed", description="In a file, the default is the file's name.")
    description: str = Field(default="", description="Free text.")
    source: str = Field(default="", description="Where the numbers come from.")
    head_at: Literal["mean", "start", "end"] = Field(default="mean", description="Which levels give a step's head.")
    time: Time = Field(description="The horizon.")
    market: Market = Field(description="Prices.")
    reservoirs: list[Reservoir] = Field(alias="reservoir", min_length=1, description="`reservoirs` in Python.")
    plants: list[Plant] = Field(default=[], alias="plant", description="`plants` in Python.")
    gates: list[Gate] = Field(default=[], alias="gate", description="`gates` in Python.")
    cuts: list[CutOrFile] = Field(default=[], alias="cut", description="End values (`cuts` in Python).")
    penalty: Penalty = Field(default_factory=lambda: Penalty(), description="Prices of broken rules.")
    variation: Variation = Field(default_factory=lambda: Variation(), description="How drawn weeks differ.")
