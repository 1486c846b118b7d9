"""Input past a limit is refused by name, before it is allocated; real use is far within the limits."""

import re
import tomllib
import tracemalloc
from functools import reduce
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from support.tiny import UNIT, plant, reservoir

import hydrogym
from hydrogym import Curve, InputError, Scenario
from hydrogym.model import limits
from hydrogym.model.bulk import check_toml
from hydrogym.model.scenario import builtin_paths, river_of
from hydrogym.reading.sheets import MOST_CELLS
from hydrogym.reading.sources import MOST_FILES

SYNTHETIC = {"synthetic": "rain", "mean": 3}


def chain(count=1, steps=24, minutes=60, price=50, reservoir_keys=None, **plant_keys):
    """Lakes in a row, each with a plant."""
    names = [f"L{number}" for number in range(count)]
    return {
        "time": {"start": "2024-01-01", "step_minutes": minutes, "steps": steps},
        "market": {"price": price},
        "reservoir": [reservoir(name, **(reservoir_keys or {})) for name in names],
        "plant": [plant(name, to=to, **plant_keys) for name, to in zip(names, [*names[1:], "outlet"], strict=True)],
    }


def with_unit_types(unit_types, **keys):
    data = chain(**keys)
    return data | {"plant": [each | {"unit": unit_types} for each in data["plant"]]}


def refusal(call, most_mb=50):
    """The message, which must come before much is allocated."""
    tracemalloc.start()
    try:
        with pytest.raises(InputError) as error:
            call()
        assert tracemalloc.get_traced_memory()[1] < most_mb * 1e6
    finally:
        tracemalloc.stop()
    return str(error.value)


def endless_list():
    items = []
    items.append(items)
    return items


def level(**curve):
    return chain(reservoir_keys={"level_m": {"of": "volume_hm3", **curve}})


TOO_LARGE = {
    r"time: steps: it has 1,000,001 steps": lambda: chain(steps=1_000_001),
    r"time: steps: it has over 10¹⁸ steps": lambda: chain(steps=10**400),
    r"time: 3,000 steps of 44640 minutes last 254.6\d* years": lambda: chain(steps=3000, minutes=44640),
    r"reservoir: it has 10,001 reservoirs": lambda: chain() | {"reservoir": [reservoir()] * 10_001},
    r"plant: it has 10,001 plants": lambda: chain() | {"plant": [plant()] * 10_001},
    r"gate: it has 10,001 gates": lambda: chain() | {"gate": [{"name": "G", "from": "L0"}] * 10_001},
    r"time: 1,000,000 steps of 102 reservoirs.* 102,000,000 part-steps": lambda: chain(34, 10**6),
    r"time: 100 synthetic and daily series together last 148,800,000 hours": lambda: chain(
        50, 2000, 44640, reservoir_keys={"inflow_m3s": SYNTHETIC, "spill": {"max_flow_m3s": {"daily": [1] * 24}}}
    ),
    r"plant 'L0': unit 1: count: it has 101 units": lambda: chain(unit=UNIT | {"count": 101}),
    r"plant 'L0': unit: it has 13 unit types": lambda: with_unit_types([UNIT] * 13),
    r"plant 'L0': its units make 10,200 combinations": lambda: with_unit_types([UNIT | {"count": 100}] * 2),
    r"plant 'L0': its units make 5,000 combinations": lambda: chain(
        unit=UNIT | {"count": 100, "forbidden_flow_m3s": [[n, n + 0.5] for n in range(1, 50)]}
    ),
    r"the plants' units make 1,023,750 combinations in all": lambda: with_unit_types([UNIT] * 12, count=250),
    r"forbidden_flow_m3s: it has 10,001 forbidden": lambda: chain(
        unit=UNIT | {"forbidden_flow_m3s": [[1, 2]] * 10_001}
    ),
    r"plant 'L0': lag_minutes is 6e\+07, which is 1,000,000 steps": lambda: chain(lag_minutes=6e7),
    r"reservoir 'L0': spill: lag_minutes is 6e\+07": lambda: chain(reservoir_keys={"spill": {"lag_minutes": 6e7}}),
    r"spillways last 10,200,000 steps in all": lambda: chain(51, lag_minutes=6e6),
    r"lag_minutes: at: it has 100,001 travel times": lambda: chain(lag_minutes={"at": range(100_001), "shares": [1]}),
    r"level_m: along volume_hm3 it has 100,001 points": lambda: level(at=range(100_001), values=range(100_001)),
    r"level_m: along volume_hm3 it has 101 coefficients": lambda: level(coefficients=[1] * 101),
    r"market: price: it has 1,000,000,000,000 values": lambda: chain(price=np.broadcast_to(1.0, 10**12)),
    r"market: price: it has over 10¹⁸ values": lambda: chain(price=range(10**30)),
    r"market: price: it has 10,000,000 values": lambda: chain(price=reduce(lambda a, _: [a] * 10, range(20), 1.0)),
    r"it has 60,00\d,\d+ values in all": lambda: chain(60, reservoir_keys={"inflow_m3s": range(10**6)}),
    r"market: price: it has at least 33 levels": lambda: chain(price=endless_list()),
    r"market: price: a: .* 33 levels": lambda: chain(price=reduce(lambda a, _: {"a": a}, range(5000), 1)),
    r"reservoir 'L0': inflow_m3s: a number has about 5,001 digits": lambda: chain(
        reservoir_keys={"inflow_m3s": 10**5000}
    ),
}


@pytest.mark.parametrize("message", TOO_LARGE)
def test_a_scenario_past_a_limit_is_refused_with_place_value_limit_and_remedy(message):
    data = TOO_LARGE[message]()
    assert re.search(rf"{message}.*, and the limit is [\d,]+\. [A-Z].*\.$", refusal(lambda: Scenario.from_dict(data)))


def test_tables_built_in_python_have_the_same_limits():
    assert refusal(lambda: hydrogym.Market(price=range(10**12))).startswith("Market: price: it has 1,000,000,000,000")
    assert refusal(lambda: hydrogym.Reservoir(name=endless_list())).startswith("Reservoir: name: it has at least 33")


TOO_LARGE_TOML = {
    "line 2: it has at least 33 levels": "x = " + "[" * 100_000,
    "line 2: it has at least 33 levels of nesting": "x = " + "{a = " * 100_000,
    "line 2: a key has at least 33 levels": "a." * 100_000 + "a = 1",
    "line 2: a key has at least 33 levels of nesting": "[" + '"a" . ' * 40 + "a]",
    "line 2: a number has 5,000 digits": "x = " + "9" * 5000,
    "line 4: a number has 5,002 digits": 's = """\n"""\nx = 0x' + "f" * 5000,
    "line 2: a list has at least 2,000,001 values": "x = [" + "1," * 2_000_001 + "]",
    "it has 10,001 reservoirs": "[[reservoir]]\n" * 10_001,
}


@pytest.mark.parametrize("message", TOO_LARGE_TOML)
def test_toml_past_a_limit_is_refused_before_it_is_parsed(message):
    assert refusal(lambda: check_toml("format = 1\n" + TOO_LARGE_TOML[message])).startswith(message)


def test_strings_comments_and_decimals_in_toml_are_no_nesting():
    noise = "[{" * 40 + "a." * 40 + "9" * 2000
    lines = [
        f'a = "\\"{noise}"',
        f"b = '{noise}'",
        f'c = """"\n{noise}""""',
        f"d = '''\n'{noise}'''",
        f"# it's {noise}",
    ]
    text = "\n".join([*lines, f"e = {[[0.5] * 100] * 100}"])
    assert len(tomllib.loads(text)) == 5
    for each in [text, *(path.read_text("utf-8") for path in builtin_paths().values())]:
        check_toml(each)


@pytest.mark.parametrize(("count", "steps", "minutes"), [(15, 350_640, 15), (1000, 168, 60), (1, 10**6, 1)])
def test_large_real_rivers_load(count, steps, minutes):
    data = chain(count, steps, minutes, reservoir_keys={"inflow_m3s": SYNTHETIC}, lag_minutes=600)
    assert river_of(Scenario.from_dict(data)).reservoirs[-1].inflow_m3s.shape == (steps,)


def test_a_long_table_of_two_quantities_takes_memory_in_proportion():
    flows = np.linspace(0, 10, 20_000)
    curve = Curve(of=["flow_m3s", "head_m"], at=[flows, [10, 20]], values=np.outer(flows, [10, 20]))
    tracemalloc.start()
    values = curve(flow_m3s=[-1, 2.5, 7, 11], head_m=[15, 12, 30, 5])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values == pytest.approx([0, 30, 140, 100])
    assert peak < 10e6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"num_envs": 10**9}, "num_envs is 1,000,000,000: .* the limit is 8"),
        ({"num_envs": np.int64(2**62)}, "num_envs is 4,611,.* the limit is 8"),
        ({"num_envs": 100_000, "lookahead": 10_000}, "num_envs is 100,000: .* the limit is 8"),
        ({"num_envs": 100_000, "random_weeks": True}, "8,760 steps in drawn weeks would take about"),
        ({"num_envs": 1, "lookahead": 10**9}, "lookahead is 1,000,000,000 steps, and the limit is 10,000"),
    ],
)
def test_a_batch_too_large_is_refused(options, message):
    year = Scenario.from_dict(chain(steps=8760))
    gymnasium.make("hydrogym/Cascade-v0", scenario=year)  # loads the kernel, which is not to be measured
    assert re.search(message, refusal(lambda: gymnasium.make_vec("hydrogym/Cascade-v0", scenario=year, **options)))


def test_copies_that_share_a_week_fit_until_each_draws_its_own():
    envs = gymnasium.make_vec("hydrogym/Cascade-v0", num_envs=20_000, scenario=Scenario.from_dict(chain(steps=35_040)))
    assert len(envs.reset()[0]) == 20_000
    assert "in drawn weeks would take" in refusal(lambda: envs.reset(options={"week": 1}))


def test_an_observation_too_large_is_refused():
    wide = Scenario.from_dict(chain(600, reservoir_keys={"inflow_m3s": 1}))
    with pytest.raises(InputError, match=r"601 series .* 6,010,000 values, and the limit is 5,000,000"):
        gymnasium.make("hydrogym/Cascade-v0", scenario=wide, lookahead=10_000)


WAVE = {"at": range(0, 600_000, 60), "shares": [1] * 10_000}
MANY_COMBINATIONS = [UNIT | {"count": 100, "forbidden_flow_m3s": [[n / 5, n / 5 + 0.1] for n in range(1, 40)]}]


@pytest.mark.parametrize(
    ("planner", "options", "data"),
    [
        *((name, {}, chain(2, 20_000, lag_minutes=WAVE)) for name in ("lp", "nlnp", "milp", "auto", "lagrangian")),
        *(
            (name, {}, with_unit_types(MANY_COMBINATIONS, steps=100_000))
            for name in ("run-of-river", "threshold", "ga")
        ),
        ("lagrangian", {}, with_unit_types(MANY_COMBINATIONS, steps=8760)),
        ("dp", {}, chain(30, lag_minutes=6e6)),
        ("ga", {"population": 10_000}, chain(2, 8760)),
        ("monte-carlo", {}, chain(2, 20_000, lag_minutes=6e6)),
    ],
)
def test_a_planner_refuses_a_legal_river_that_it_cannot_hold(planner, options, data):
    with pytest.raises(InputError, match=rf"planner '{planner}': planning .* GB of memory, and the limit is 8\. \w"):
        hydrogym.plan(Scenario.from_dict(data), planner, time_limit_s=1, **options)


def test_a_replay_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "MEMORY_GB", 1)
    scenario = Scenario.from_dict(chain(3, 10**6))
    assert refusal(lambda: hydrogym.simulate(scenario, {})).startswith("replaying 1,000,000 steps of 9 waterways")


def test_auto_goes_on_without_a_method_that_is_too_large(monkeypatch):
    monkeypatch.setattr("hydrogym.agents.common.memory._BYTES_A_SAMPLE", 10**12)
    scenario = Scenario.from_dict(chain(2, 4, price=[10, 40, 20, 30], unit=UNIT | {"min_flow_m3s": 4}))
    with pytest.raises(InputError, match="GB of memory"):
        hydrogym.plan(scenario, "lagrangian")
    assert hydrogym.plan(scenario, "auto").objective == pytest.approx(1100, rel=1e-3)


def test_the_page_states_every_limit():
    page = (Path(__file__).parents[2] / "docs/limits.md").read_text("utf-8")
    stated = re.findall(r"\| ([\d,]+) \|", page)
    defined = [f"{most:,}" for most in (MOST_FILES, MOST_CELLS)]
    defined += [f"{limit.most:,}" for limit in vars(limits).values() if isinstance(limit, limits.Limit)]
    assert stated[: len(defined)] == defined
    assert f"| {limits.MEMORY_GB} GB |" in page
