"""Estimates by linear regression on example weeks.

Each example is a series with a known part x and a later part y. With the examples' means taken off,

    estimate = x × (XᵀX + λ I)⁻¹ XᵀY

The predictors are the means of blocks of known steps, which grow longer with their age. The latest steps thus count one
by one, and there are few enough predictors for some hundred examples.
"""

import numpy as np

from hydrogym.arrays import Floats

_SINGLE_STEPS = 6
_BLOCK_GROWTH = 1.25
_RIDGE = 10.0
"""λ, in examples of the predictors' mean variance."""


def regress(known: Floats, examples: Floats) -> Floats:
    """What follows each row of `known`, as [row, later step]. `examples` are [example, known and later step]."""
    known_steps = known.shape[1]
    predictors = _predictors(examples[:, :known_steps])
    targets = examples[:, known_steps:]
    predictor_means = predictors.mean(axis=0)
    centred = predictors - predictor_means
    ridge = _RIDGE * centred.var(axis=0).mean()
    if ridge == 0:  # the examples are all alike
        return np.tile(targets.mean(axis=0), (len(known), 1))
    weights = np.linalg.solve(centred.T @ centred + ridge * np.eye(centred.shape[1]), centred.T @ targets)
    # Not a matrix product, whose rounding would depend on how many rows go through it at once.
    return np.asarray(targets.mean(axis=0) + np.einsum("rp,pt->rt", _predictors(known) - predictor_means, weights))


def _predictors(known: Floats) -> Floats:
    steps = known.shape[1]
    ages = list(range(min(_SINGLE_STEPS, steps)))
    while (age := int(np.ceil(ages[-1] * _BLOCK_GROWTH))) < steps and age > ages[-1]:
        ages.append(age)
    return np.asarray(np.add.reduceat(known[:, ::-1], ages, axis=1) / np.diff([*ages, steps]))
