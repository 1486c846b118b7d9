"""Planners that search by simulating whole populations of schedules: `ga` and `monte-carlo`.

`genetic.py` and `monte_carlo.py` hold the two searches. Both hand their schedules to `population.py`, which has each
repaired and scored by `repair.py`. The other modules are the parts of that repair.
"""
