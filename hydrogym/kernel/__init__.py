"""The physics, once, in Numba functions over plain arrays. Nothing here knows of names or files."""
