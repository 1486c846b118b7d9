"""Dynamic programming, after Catalão et al.

`grid.py` is the paper's method, which is exact on a grid of volumes for one reservoir and plant. `corridors.py`
improves a plan for any river by successive approximation. `planner.py` puts the two together.
"""

from .corridors import improve
from .planner import DynamicProgramme

__all__ = ["DynamicProgramme", "improve"]
