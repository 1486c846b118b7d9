"""The base class of the planners that search for the best plan."""

from abc import abstractmethod
from contextlib import suppress

from pydantic import Field

from hydrogym.planning.planner import Planner, Task
from hydrogym.simulation.simulator import Simulator

from ..baselines.run_of_river import load_baseline_kernels
from ..common.deadline import OutOfTimeError
from .floor import Floor
from .tidy import tidy_plan


class Optimiser(Planner):
    """A search whose plan is never worse than that of `run-of-river`, and is tidied for a dispatcher."""

    tidy: bool = Field(True, description="Among plans that earn the same, take one with little spill and steady flows.")

    @abstractmethod
    def check_size(self, task: Task) -> None:
        """Raise `TooLargeError` if the search would not fit in memory."""

    @abstractmethod
    def search(self, task: Task) -> None:
        """Offer ever better plans to the task. At the time limit it may offer none, or raise `OutOfTimeError`."""

    def search_alone(self, task: Task) -> None:
        """The search with no floor and no tidying, as a part of another planner."""
        self.check_size(task)
        with suppress(OutOfTimeError):
            self.search(task)

    def load_kernels(self, simulator: Simulator) -> None:
        load_baseline_kernels(simulator)

    def plan(self, task: Task) -> None:
        self.check_size(task)
        floor = Floor(task)
        try:
            with suppress(OutOfTimeError):
                self.search(task)
            floor.repair_if_needed()
        except KeyboardInterrupt:
            floor.give_if_better(shows_progress=False)
            raise
        floor.give_if_better()
        if self.tidy:
            tidy_plan(task)
