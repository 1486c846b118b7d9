"""`lp`: a linear programme at fixed head.

| module | job |
|---|---|
| `planner` | The planner and its options. |
| `fixed_head` | The programme. |
| `envelope` | A plant's power curve as a few straight segments. |
| `dive` | From the programme's optimum to flows that the units can take. |
"""

from .planner import LinearProgramme

__all__ = ["LinearProgramme"]
