"""Day-ahead bid curves, from plans over price scenarios.

The river is planned once for each price scenario s. In each period t of the delivery day that gives a point
(price[t, s], power[t, s]), and the period's bid curve is the nearest one through those prices that never falls.
"""
