"""A series in a user's file: its keys, and reading it for one key of a scenario."""

import datetime as dt
import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal

import pandas as pd
from pydantic import Field

from hydrogym.clock import find_zone
from hydrogym.errors import InputError, ScenarioWarning, located
from hydrogym.model.table import Number, Table
from hydrogym.reading.reading import Reading
from hydrogym.reading.request import DateOrder, SeriesKind, Request, option
from hydrogym.reading.series import read
from hydrogym.reading.units import same_currency

Fill = Literal["previous", "linear", "zero"]


class FileSeries(Table):
    """A column of a file, matched by time stamp."""

    file: str | Path = Field(description="A file, a folder or a pattern, relative to the scenario's file.")
    column: str | None = Field(default=None, description="Any unique part of its name, where there are several.")
    where: dict[str, str | int] = Field(default={}, description="Keeps the rows with these values in these columns.")
    unit: str | None = Field(default=None, description="Such as `cfs` or `cents/kWh`. Default: the file's.")
    timezone: str | None = Field(default=None, description="For a file that names no zone. Default: the scenario's.")
    scale: Number = Field(default=1.0, description="Multiplies every value.")
    fill: Fill | None = Field(
        default=None, description="What stands in for missing values. Default: they are an error."
    )
    date_order: DateOrder | None = Field(default=None, description="For dates such as 01/02/2024 that leave it open.")
    decimal: Literal[".", ","] | None = Field(default=None, description="For numbers such as 1.234 that leave it open.")
    sheet: str | None = Field(default=None, description="For a workbook with several tables.")

    def read(self, key: str | None = None, zone: dt.tzinfo = dt.UTC, currency: str | None = None) -> Reading:
        """`key` is the series' name in a scenario, which tells its unit; `zone` and `currency` are that scenario's."""
        kind: SeriesKind | None = None
        if key is not None:
            kind = "price" if key.endswith("price") else "flow" if key.endswith("_m3s") else "other"
        where = tuple((name, str(value)) for name, value in self.where.items())
        with located(self.file):
            own_zone = None if self.timezone is None else find_zone(self.timezone)
            keys = (self.column, where, self.unit, own_zone, self.date_order, self.decimal, self.sheet)
            reading = self._scaled(read(Path(self.file), Request(*keys, kind, zone), key or "a series"), kind)
        doubts, found = list(reading.doubts), reading.unit and reading.unit.currency
        if found and currency and self.scale == 1 and not same_currency(found, currency):
            doubts.append(
                f"its prices are in {found} and the scenario's money in {currency}; nothing is converted. "
                "Set the market's `currency`, or give the exchange rate as `scale`."
            )
        for doubt in doubts:
            warnings.warn(f"{self.file}: {doubt}", ScenarioWarning, stacklevel=1)
        return reading

    def _scaled(self, reading: Reading, kind: SeriesKind | None) -> Reading:
        """A `scale` may be the user's own conversion of the file's unit, which is then not converted again."""
        unit, scale = reading.unit, self.scale
        if unit is not None and kind not in (None, unit.kind) and scale == 1:
            raise InputError(
                f"column {reading.column!r} is in {unit.name}, which is no unit of a {kind}. "
                f"Name another {option('column')}, or state its {option('unit')}."
            )
        if unit is not None and unit.factor is None and unit.kind == "price" and scale == 1:
            raise InputError(
                f"column {reading.column!r} seems to be in {unit.name}, which is not enough to convert it. "
                "State its `unit` (--unit), such as EUR/kWh or cents/kWh."
            )
        if unit and unit.factor and unit.kind == kind and self.unit is None and scale > 0:
            off, size = abs(math.log(scale / unit.factor)), abs(math.log(scale))
            if off < size and (off < 0.01 or unit.name != "cfs"):
                scale /= unit.factor
                doubt = (
                    f"`scale` is taken to include the conversion from {unit.name}. If it does not, state the `unit`."
                )
                reading = replace(reading, doubts=[*reading.doubts, *[doubt] * (off >= 0.01)])
        return reading if scale == 1 else replace(reading, values=reading.values * scale)


def read_series(
    file: str | os.PathLike[str],
    *,
    column: str | None = None,
    where: Mapping[str, str | int] | None = None,
    timezone: str | None = None,
    unit: str | None = None,
    date_order: DateOrder | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
) -> "pd.Series[float]":
    """Read prices or flows from a file as it was downloaded, or from a folder or pattern of them.

    The values are in money/MWh or m³/s, by each interval's start, and NaN where a row is empty. A file that names no
    zone takes `timezone`, else UTC. The series' `attrs` say how it was read, as `hydrogym series --json` does.
    """
    keys = {"column": column, "timezone": timezone, "unit": unit, "date_order": date_order, "decimal": decimal}
    path = os.fspath(file) if isinstance(file, os.PathLike) else file
    return FileSeries.from_dict({"file": path, "where": where or {}, "sheet": sheet, **keys}).read().to_pandas()
