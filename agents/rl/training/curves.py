"""The learning curve, as a table and as a picture."""

import io
import warnings
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter, StrMethodFormatter

from hydrogym.files import write_atomically


def save_curves(folder: Path, curve: pd.DataFrame, title: str, currency: str, is_guarded: bool) -> None:
    write_atomically(folder / "curves.csv", curve.to_csv(index=False))
    figure = Figure(figsize=(8, 6), layout="constrained")
    money, shares = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    figure.suptitle(title, parse_math=False)
    best = curve.loc[[curve["validation_objective"].idxmax()]]
    money.plot(curve["steps"], curve["validation_objective"], marker=".", label="validation weeks")
    money.plot(
        best["steps"], best["validation_objective"], "o", markersize=10, fillstyle="none", label="the policy kept"
    )
    money.set_ylabel(f"Objective ({currency} a week)", parse_math=False)
    money.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    shares.plot(curve["steps"], curve["feasible_share"], marker=".", color="C2", label="weeks with no broken rule")
    if is_guarded:
        shares.plot(curve["steps"], curve["guard_share"], marker=".", color="C4", label="steps in which the guard acts")
    shares.set(xlabel="Steps of training", ylim=(-0.05, 1.05))
    shares.xaxis.set_major_formatter(EngFormatter(sep=""))
    shares.yaxis.set_major_formatter(PercentFormatter(1))
    for axes in (money, shares):
        axes.grid(alpha=0.3)
        axes.legend()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(stream := io.BytesIO(), format="png", dpi=110)
    write_atomically(folder / "curves.png", stream.getvalue())
