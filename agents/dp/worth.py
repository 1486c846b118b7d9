"""A rough value of water, read from a plan. It only ranks ways that end in the same cell."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.model.curves import evaluate
from hydrogym.model.river import OUT
from hydrogym.simulation.simulator import Trace

from ..outlook import Outlook


def water_worth_per_hm3(outlook: Outlook, trace: Trace) -> Floats:
    """[row, lake]: what the water earns on its way down, at each plant's marginal price."""
    river = outlook.river
    worth = np.zeros(len(river.lakes))
    for index in reversed(river.order):
        below = [river.waterways[way].target for way in (*river.links_from(index), river.link_count + index)]
        earned = [_marginal_per_hm3(outlook, trace, link) for link in river.links_from(index)] + [0.0]
        worth[index] = max(own + (worth[lake] if lake != OUT else 0) for own, lake in zip(earned, below, strict=True))
    by_row = np.tile(worth, (len(outlook.steps), 1))
    for index, lake in enumerate(river.lakes):
        kept = evaluate(lake.spec.water_value_per_hm3, volume_hm3=trace.lakes["volume_hm3"][-1, index])
        if lake.storage.final_hm3 is None:
            by_row[:, index] = np.maximum(by_row[:, index], kept)
            by_row[-1, index] = kept
        by_row[-1, index] -= kept  # the last step pays the end value itself
    return by_row


def _marginal_per_hm3(outlook: Outlook, trace: Trace, link: int) -> float:
    """What water earns at the price down to which the plant would run, if it sold the plan's water at full load."""
    flows_m3s = trace.flows_m3s[:, link].clip(0)
    if link >= len(outlook.river.stations) or not flows_m3s.any():
        return 0.0
    mw_per_m3s = np.asarray(trace.ways["power_mw"], float)[:, link].clip(0).sum() / flows_m3s.sum()
    load = min(flows_m3s.mean() / outlook.river.stations[link].most_flow_m3s, 1)
    price = max(np.quantile(outlook.prices(link)[0], 1 - load), 0)
    return float(price * mw_per_m3s * outlook.river.timeline.step_hours / outlook.hm3_per_m3s)
