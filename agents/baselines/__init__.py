"""`run-of-river` and `threshold`: two rules of thumb, and the guard that makes them keep the operating rules."""
