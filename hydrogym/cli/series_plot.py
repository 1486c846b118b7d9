"""A picture of a series as it was read."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydrogym.reading import steps
from hydrogym.reading.reading import MissingStretch, Reading
from hydrogym.reports.plot import plot_days, time_axis

_MANY_VALUES = 2000  # from here on, a thinner line keeps them apart


def draw(reading: Reading, title: str) -> Figure:
    """Each value over its interval, with gaps shaded."""
    lengths_s = np.maximum(reading.lengths_s, 1)  # a lone value has no step
    starts_s, values = steps.with_holes(reading.seconds, lengths_s, reading.values)
    end_s = reading.seconds[-1] + lengths_s[-1]
    edges = plot_days(np.append(starts_s, end_s))

    figure = Figure(figsize=(12, 4), layout="constrained")
    axes = figure.subplots()
    # Each value is drawn at both edges of its interval.
    corners = np.repeat(edges, 2)[1:-1]
    axes.plot(corners, np.repeat(values, 2), linewidth=1 if len(values) < _MANY_VALUES else 0.5)
    if reading.gaps:
        _shade(axes, reading.gaps)
    axes.set_title(f"{title}: {reading.column}", parse_math=False)
    axes.set_ylabel((reading.result_unit or "no unit given").replace("m3", "m³"), parse_math=False)
    axes.grid(alpha=0.25)
    time_axis(axes, reading.zone, edges)
    return figure


def _shade(axes: Axes, gaps: list[MissingStretch]) -> None:
    starts = plot_days(np.array([gap.start_s for gap in gaps]))
    ends = plot_days(np.array([gap.end_s for gap in gaps]))
    spans = list(zip(starts, ends - starts, strict=True))
    axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color="C3", alpha=0.25, label="missing")
    axes.legend(loc="upper right")
