"""Seeded draws, and numbers rounded as a person would write them."""

import math
import random

import numpy as np

DIGITS = 4


class Dice(random.Random):
    """Each job has a stream of its own, so that a further draw in one leaves the others as they are."""

    def __init__(self, seed, job):
        super().__init__(f"{seed} {job}")

    def chance(self, probability):
        return self.random() < probability

    def weighted(self, weights):
        """One of the keys, as often as its value says."""
        return self.choices(list(weights), list(weights.values()))[0]

    def some(self, choices, probability):
        """One of the choices, if there are any, and each of the others by chance."""
        certain = self.randrange(len(choices)) if choices else None
        return [choice for index, choice in enumerate(choices) if index == certain or self.chance(probability)]

    def log_uniform(self, low, high):
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def window(self, steps):
        """A run of steps that covers a tenth to a half of the horizon."""
        length = max(round(steps * self.uniform(0.1, 0.5)), 1)
        first = self.randint(0, steps - length)
        return slice(first, first + length)

    def series_with_window(self, steps, usual, within):
        values = np.full(steps, usual, dtype=float)
        values[self.window(steps)] = within
        return values.tolist()

    def wander(self, length, memory):
        """Noise with a spread of 1, which forgets its past in about `memory` values."""
        kept = math.exp(-1 / memory)
        values = [self.gauss()]
        for _ in range(length - 1):
            values.append(kept * values[-1] + math.sqrt(1 - kept**2) * self.gauss())
        return np.array(values)


def rounded(value):
    """A number, or nested lists of them, to four significant digits."""
    if np.ndim(value):
        return [rounded(each) for each in value]
    return float(f"{value:.{DIGITS}g}")


def rounded_up(value):
    return _rounded_by(math.ceil, value)


def rounded_down(value):
    return _rounded_by(math.floor, value)


def _rounded_by(to_whole, value):
    if value <= 0:
        return 0.0
    last_digit = 10.0 ** (math.floor(math.log10(value)) + 1 - DIGITS)
    return rounded(to_whole(value / last_digit) * last_digit)


def table(of, at, values):
    return {"of": of, "at": at, "values": values}
