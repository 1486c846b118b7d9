"""Running a river by hand: one game, and its two front ends."""
