"""Comparing planners: on the same weeks, with the runs saved and ranked, or through history in a backtest."""
