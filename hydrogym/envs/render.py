"""One moment of an episode, as text or as a picture."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrogym.arrays import Floats
from hydrogym.kernel import layout
from hydrogym.simulation.simulator import Simulator

RENDER_MODES = ["ansi", "rgb_array"]
_BAR_LETTERS = 20


def render(mode: str, simulator: Simulator, week: Floats, vector: Floats) -> Any:
    river = simulator.river
    state = simulator.states.decode(vector)
    fills = {}
    for reservoir in river.reservoirs:
        name = reservoir.spec.name
        storage = reservoir.storage
        above_least_hm3 = state.volume_hm3[name] - storage.span_hm3[0]
        fills[name] = above_least_hm3 / storage.active_hm3 if storage.active_hm3 > 0 else 0.0
    flows = {}
    for index, (waterway, flow_m3s) in enumerate(zip(river.waterways, state.last_flow_m3s.values(), strict=True)):
        if index < river.first_spillway:
            flows[waterway.name] = flow_m3s
        elif flow_m3s > layout.TOLERANCE:
            flows[f"{waterway.name} spill"] = flow_m3s

    timeline = river.timeline
    title = f"{river.spec.name}: step {state.step} of {timeline.steps}, {timeline.edges[state.step]:%a %H:%M}"
    prices = week[0]
    price_unit = f"{river.spec.market.currency}/MWh"
    if mode == "rgb_array":
        return _picture(title, price_unit, prices, state.step, fills, flows)
    if state.step < timeline.steps:
        title += f", {prices[state.step]:.2f} {price_unit}"
    return _text(title, fills, flows)


def _text(title: str, fills: dict[str, float], flows: dict[str, float]) -> str:
    width = max(map(len, [*fills, *flows]))
    lines = [title]
    for name, fill in fills.items():
        bar = "#" * round(_BAR_LETTERS * fill)
        lines.append(f"{name:<{width}} [{bar:<{_BAR_LETTERS}}] {fill:4.0%}")
    lines += [f"{name:<{width}} {flow:9.2f} m3/s in the last step" for name, flow in flows.items()]
    return "".join(f"{line}\n" for line in lines)


def _picture(
    title: str, price_unit: str, prices: Floats, step: int, fills: dict[str, float], flows: dict[str, float]
) -> NDArray[np.uint8]:
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    with matplotlib.rc_context({"text.parse_math": False, "font.size": 8}):
        figure = Figure(figsize=(8, 5.6), dpi=100, layout="constrained")
        axes = figure.subplot_mosaic([["price", "price"], ["fill", "flow"]], height_ratios=[2, 3])
        axes["price"].stairs(prices, baseline=None, color="0.3")
        axes["price"].axvline(step, color="tab:red")
        axes["price"].set(title=title, ylabel=price_unit, xlabel="step")
        axes["fill"].barh(list(fills), [100 * fill for fill in fills.values()], color="tab:blue")
        axes["fill"].set(xlim=(0, 100), xlabel="fill (%)")
        axes["flow"].bar_label(axes["flow"].barh(list(flows), list(flows.values()), color="tab:green"), fmt="%.1f")
        axes["flow"].set(xlabel="flow in the last step (m³/s)")
        axes["flow"].margins(x=0.12)
        axes["fill"].invert_yaxis()
        axes["flow"].invert_yaxis()
        canvas: Any = FigureCanvasAgg(figure)
        canvas.draw()
    return np.array(canvas.buffer_rgba(), dtype=np.uint8)[..., :3].copy()
