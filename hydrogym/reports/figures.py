"""A scenario's numbers, series and curves as `check` reads them back."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.curves import Curve
from hydrogym.model.file_series import FileSeries
from hydrogym.model.series import Series
from hydrogym.model.storage import Storage
from hydrogym.model.synthetic import Synthetic


def volumes_text(storage: Storage, volumes_hm3: Floats | float) -> str:
    text = f"{range_text(volumes_hm3)} hm³"
    if storage.level is not None:
        text += f" (level {range_text(storage.level_m(volumes_hm3))} m)"
    return text


def series_text(values: Floats, unit: str, written: Series | None = None) -> str:
    """A series' range, with its mean if it varies, and where it came from."""
    span = range_text(values)
    notes = []
    if " to " in span:
        notes.append(f"mean {figure_text(values.mean())}")
    if isinstance(written, Synthetic):
        notes.append(f"synthetic, seed {written.seed}")
    elif isinstance(written, FileSeries):
        notes.append(f"from {written.file}")
    return f"{span} {unit} ({'; '.join(notes)})" if notes else f"{span} {unit}"


def curve_text(curve: float | Curve, unit: str = "") -> str:
    if isinstance(curve, Curve):
        form = "table" if curve.is_table else "polynomial"
        return f"a {form} of {' and '.join(curve.quantities)}"
    return f"{figure_text(curve)}{unit}"


def range_text(values: Floats | float) -> str:
    """`low to high`, or one number where they read the same."""
    low = figure_text(np.min(values))
    high = figure_text(np.max(values))
    return low if low == high else f"{low} to {high}"


def figure_text(value: float) -> str:
    """Up to two decimals, or below 1, three digits."""
    if abs(value) >= 1:
        return f"{value:,.2f}".rstrip("0").rstrip(".")
    return f"{value:z.3g}"
