"""From a scenario to the kernel's arrays, and from its output to results."""
