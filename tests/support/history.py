"""Made-up records of prices and inflows, and an agent that reacts to all that it sees."""

import numpy as np
import pandas as pd


def price_history(weeks=8, start="2024-03-04", seed=0):
    """Hourly, from a Monday. By default the clocks go forward in its fourth week."""
    times = pd.date_range(start, periods=weeks * 168, freq="h", tz="Europe/Lisbon")
    noise = np.random.default_rng(seed).normal(0, 15, len(times))
    return pd.Series(150 + 60 * np.sin(np.arange(len(times)) * np.pi / 12) + noise, times)


def inflow_history(weeks=8, start="2024-03-04"):
    times = pd.date_range(start, periods=weeks * 168, freq="h", tz="Europe/Lisbon")
    return pd.Series(120 + 50 * np.cos(np.arange(len(times)) / 70), times)


def network(actions):
    """Any change of an observation changes its actions."""

    def act(observation):
        weights = np.sin(np.outer(1 + np.arange(actions), 1 + np.arange(len(observation))))
        return np.tanh(0.3 * weights @ observation)

    return act
