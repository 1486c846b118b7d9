"""The planner interface, and `plan`, which runs one."""
