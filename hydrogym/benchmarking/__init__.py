"""Many planners on the same weeks: running them apart from each other, saving the runs, and ranking them."""
