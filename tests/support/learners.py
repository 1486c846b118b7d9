"""Policies with random weights, and their episodes, which need no PyTorch."""

from itertools import pairwise

import numpy as np

from hydrogym.agents.rl.network import Network
from hydrogym.agents.rl.settings import Settings
from hydrogym.agents.rl.stored import Description, Stored
from hydrogym.agents.rl.training.course import Course


def course_of(scenario, prices=None, until=None, **options):
    course = Course(scenario, prices, None, None, until)
    settings = Settings.tuned(options, course.river.timeline, None)
    return course, Description(origin=course.origin, settings=settings, view=course.view(settings))


def untrained(scenario, folder, **options):
    _, description = course_of(scenario, layers=[8], **options)
    rng = np.random.default_rng(0)
    layers = [
        (rng.normal(0, 0.3, (outputs, inputs)).astype(np.float32), np.zeros(outputs, np.float32))
        for inputs, outputs in pairwise(description.sizes)
    ]
    Stored(description, Network(layers, False)).save(folder)
    return folder


def begun(scenario, count, **options):
    """Episodes at the start of drawn weeks, and those weeks."""
    course, description = course_of(scenario, **options)
    episodes, draw = course.episodes(count, description.settings, description.view), course.weeks.validation(count)
    episodes.begin(draw.weeks, draw.seeds)
    return episodes, draw.weeks
