"""Operating rules as data. `table.py` declares each one, and no other code knows a rule by its name.

A rule bounds a measure, which is a sum of quantities at one place:

    low[t] ≤ Σ factor × quantity(place, when) ≤ high[t]

The bounds are infinite in the steps where the rule is not judged.
"""
