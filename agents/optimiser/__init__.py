"""What every optimiser does before and after its own search.

| module | job |
|---|---|
| `base` | `Optimiser`, the base class of these planners. |
| `floor` | The plan of `run-of-river`, which is given where the search ends with less. |
| `tidy` | Among plans that earn the same, takes one with little spill and steady flows. |
| `ties` | The linear programme over those plans. |
"""

from .base import Optimiser

__all__ = ["Optimiser"]
