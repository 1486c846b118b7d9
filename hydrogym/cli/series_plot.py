"""A picture of a series as it was read."""

import numpy as np
from matplotlib.figure import Figure

from hydrogym.reading import steps
from hydrogym.reading.reading import Reading
from hydrogym.reports.plot import plot_days, time_axis


def draw(reading: Reading, title: str) -> Figure:
    """Each value over its interval, with gaps shaded."""
    seconds, lengths = reading.seconds, np.maximum(reading.lengths_s, 1)
    starts_s, values = steps.with_holes(seconds, lengths, reading.values)
    edges = plot_days(np.append(starts_s, seconds[-1] + lengths[-1]))
    figure = Figure(figsize=(12, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(np.repeat(edges, 2)[1:-1], np.repeat(values, 2), linewidth=1 if len(values) < 2000 else 0.5)
    if reading.gaps:
        starts, ends = plot_days(np.array([gap[:2] for gap in reading.gaps]).ravel()).reshape(-1, 2).T
        spans = list(zip(starts, ends - starts, strict=True))
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color="C3", alpha=0.25, label="missing")
        axes.legend(loc="upper right")
    axes.set_title(f"{title}: {reading.column}", parse_math=False)
    axes.set_ylabel((reading.result_unit or "no unit given").replace("m3", "m³"), parse_math=False)
    axes.grid(alpha=0.25)
    time_axis(axes, reading.zone, edges)
    return figure
