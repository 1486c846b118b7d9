"""The learning curve, as a table and as a picture."""

import io
import warnings
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter, StrMethodFormatter

from hydrogym.files import write_atomically


def save_curves(folder: Path, curve: pd.DataFrame, title: str, currency: str, is_guarded: bool) -> None:
    """Write curves.csv and curves.png. `curve` has a row for each validation."""
    write_atomically(folder / "curves.csv", curve.to_csv(index=False))

    figure = Figure(figsize=(8, 6), layout="constrained")
    objective_axes, share_axes = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    figure.suptitle(title, parse_math=False)
    _plot_objective(objective_axes, curve, currency)
    _plot_shares(share_axes, curve, is_guarded)
    for axes in (objective_axes, share_axes):
        axes.grid(alpha=0.3)
        axes.legend()

    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(stream, format="png", dpi=110)
    write_atomically(folder / "curves.png", stream.getvalue())


def _plot_objective(axes: Axes, curve: pd.DataFrame, currency: str) -> None:
    best = curve.loc[[curve["validation_objective"].idxmax()]]
    axes.plot(curve["steps"], curve["validation_objective"], marker=".", label="validation weeks")
    axes.plot(
        best["steps"], best["validation_objective"], "o", markersize=10, fillstyle="none", label="the policy kept"
    )
    axes.set_ylabel(f"Objective ({currency} a week)", parse_math=False)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


def _plot_shares(axes: Axes, curve: pd.DataFrame, is_guarded: bool) -> None:
    axes.plot(curve["steps"], curve["feasible_share"], marker=".", color="C2", label="weeks with no broken rule")
    if is_guarded:
        axes.plot(curve["steps"], curve["guard_share"], marker=".", color="C4", label="steps in which the guard acts")
    axes.set(xlabel="Steps of training", ylim=(-0.05, 1.05))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
