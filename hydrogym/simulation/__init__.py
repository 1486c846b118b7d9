"""From a scenario to the kernel's arrays, and from a schedule to the trace of its replay."""
