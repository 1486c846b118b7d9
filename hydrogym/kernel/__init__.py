"""The physics, once, in Numba functions over plain arrays. Nothing here knows of names or files.

`step.py` is the place to start, and `layout.py` names every array. To follow a step in a debugger, set
NUMBA_DISABLE_JIT=1.

Three names recur: `model` is the river's arrays, `out` is what the step in hand has worked out so far, and `now` is
that step's row of `model.series`.
"""
