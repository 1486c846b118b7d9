"""Price scenarios for the delivery day: made from the forecast, or the user's own."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from hydrogym.arrays import Floats
from hydrogym.bidding.auction import Auction
from hydrogym.errors import InputError, located
from hydrogym.model.file_series import FileSeries
from hydrogym.model.schema import Market
from hydrogym.model.series import resolve
from hydrogym.model.synthetic import Noise
from hydrogym.model.table import Number, Table, Whole
from hydrogym.model.timeline import Timeline
from hydrogym.reading.series import column_names
from hydrogym.reading.units import find_unit

PriceScenarios = pd.DataFrame | Mapping[str, Any] | str | os.PathLike[str]

FORECAST = "forecast"
_SHIFT_SHARES = (0.1, 0.2, 0.35, 0.6, 1.0)
"""Close together near the forecast, where the price is likely to fall."""
_DEFAULT_DRAWS = 20
_DEFAULT_NOISE = 0.25
"""Its standard deviation, as a share of the usual price."""
_HOURLY_CORRELATION = 0.8


class Variations(Table):
    """How to vary the forecast."""

    shifts: list[Number] = Field(default=[])
    scales: list[Annotated[Number, Field(ge=0, le=1000)]] = Field(default=[])
    draws: Whole | None = Field(default=None, ge=1, le=1000)
    noise: Number | None = Field(default=None, gt=0, le=10)

    def around(self, auction: Auction, seed: int) -> dict[str, Floats]:
        """The forecast and its variations, by name."""
        forecast = auction.forecast
        if not self.model_fields_set:
            # Without this point, the line down to the next one would offer power at negative prices.
            return _default(auction).around(auction, seed) | {"negative": np.full(len(forecast), -1.0)}
        found = {FORECAST: forecast}
        found |= {f"shift {shift:+.12g}": forecast + shift for shift in self.shifts if shift != 0}
        found |= {f"scale {scale:.12g}": forecast * scale for scale in self.scales if scale != 1}
        if self.draws is not None or self.noise is not None:
            found |= self._drawn(auction, seed)
        return found

    def _drawn(self, auction: Auction, seed: int) -> dict[str, Floats]:
        """Every second draw mirrors the one before, which gives each period points on both sides of the forecast."""
        deviation = (self.noise or _DEFAULT_NOISE) * auction.usual_price
        drawn = {}
        for number in range(self.draws or _DEFAULT_DRAWS):
            pair, is_mirror = divmod(number, 2)
            errors = _errors(auction, Noise([(seed, pair)], "bids"))
            drawn[f"draw {number + 1}"] = auction.forecast + deviation * (-errors if is_mirror else errors)
        return drawn


def _default(auction: Auction) -> Variations:
    if auction.water_is_fixed:
        return Variations(draws=_DEFAULT_DRAWS)
    largest_shift = max(auction.usual_price, float(np.ptp(auction.forecast)))
    sizes = [float(f"{share * largest_shift:.2g}") for share in _SHIFT_SHARES]
    return Variations(shifts=[sign * size for size in sizes for sign in (-1, 1)])


def _errors(auction: Auction, noise: Noise) -> Floats:
    errors: Floats = noise.drift(auction.timeline.steps, _HOURLY_CORRELATION**auction.timeline.step_hours)[0]
    # Fixed water does not answer to the day's mean price, so a change in that would only blur the curves.
    return errors - errors.mean() if auction.water_is_fixed else errors


def _unit(name: str) -> str | None:
    """A scenario's name, such as `wind (MW)`, tells its unit only if that is one of prices."""
    found = find_unit(name)
    return "per MWh" if found and found.kind != "price" else None


def read_price_scenarios(source: PriceScenarios, day: Timeline) -> dict[str, Floats]:
    """A price for each period of the day, from each column of a file or table."""
    columns: dict[str, Any]
    if isinstance(source, str | os.PathLike):
        with located(os.fspath(source)):
            names = column_names(Path(source))
        columns = {name: FileSeries(file=Path(source), column=name, unit=_unit(name)) for name in names}
    elif isinstance(source, pd.DataFrame | Mapping):
        columns = {str(name): values for name, values in source.items()}
        if len(columns) < len(source.keys()):
            raise InputError("two price scenarios have one name. Rename one.")
    else:
        raise InputError(f"the price scenarios are a {type(source).__name__}. Give a DataFrame, a dict or a path.")
    if not columns:
        raise InputError("there are no price scenarios. Give a column of prices for each, beside the times.")
    found = {}
    for name, values in columns.items():
        with located(f"price scenario {name!r}"):
            found[name] = resolve(Market.from_dict({"price": values}).price, "price", day)
    return found
