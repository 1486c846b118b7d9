"""Planners that search by simulating whole populations of schedules: `ga` and `monte-carlo`.

`genetic.py` and `monte_carlo.py` hold the two searches. Both hand their schedules to `population.py`, which has each
repaired and scored. `repairers.py` picks the repair: Popa's in `repair.py`, or that of `operating_repair.py` for a
river with loads, reserves, run times and their like. The other modules are the parts of those two.
"""
