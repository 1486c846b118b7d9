"""Planners. Installed as `hydrogym.agents`; `hydrogym.plan` finds them by name."""
