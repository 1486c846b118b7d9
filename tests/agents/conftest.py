import pytest

from hydrogym.agents.optimiser.floor import Floor

TESTS_OF_THE_FLOOR = ("test_floor.py", "test_time_limits.py")


@pytest.fixture(autouse=True)
def no_floor(request, monkeypatch):
    """A planner's own plan is what is tested. With the floor under it, most tests of feasibility could not fail."""
    if request.path.name not in TESTS_OF_THE_FLOOR:
        monkeypatch.setattr(Floor, "_beats", lambda *_: False)
