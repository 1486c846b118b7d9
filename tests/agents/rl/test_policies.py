"""Stored policies: as planners, in `evaluate`, and when they are damaged or meet another river."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support.featured import FEATURED
from support.learners import untrained
from support.tiny import DAYS, UNIT, big, plant, river

import hydrogym
from hydrogym.agents import rl
from hydrogym.agents.baselines.threshold import Threshold
from hydrogym.agents.rl.fingerprint import fingerprints
from hydrogym.errors import InputError
from hydrogym.features import Feature
from hydrogym.planning.registry import shipped_policies
from hydrogym.simulation.simulator import Simulator

RIVER = river(DAYS, [big()], minutes=360)
HISTORY = pd.Series(
    40 + 20 * np.sin(np.arange(16 * 12) / 1.3), pd.date_range("2023-01-01", periods=16 * 12, freq="6h", tz="UTC")
)


@pytest.fixture
def folder(tmp_path):
    return untrained(RIVER, tmp_path / "mine")


@pytest.mark.parametrize("scenario", ["head-sensitive", "treska", "reversible"])
def test_a_shipped_policy_keeps_the_rules_and_gains_most_of_what_lp_does(scenario):
    policy = rl.load_policy(f"ppo-{scenario}")
    assert policy.stored.description.training.command.startswith(f"hydrogym train {scenario} ")
    weeks = [hydrogym.load(scenario).draw(seed) for seed in range(5)]
    learned, least, best = ([hydrogym.plan(week, each) for week in weeks] for each in (policy, "run-of-river", "lp"))
    gained, possible = (sum(a.objective - b.objective for a, b in zip(x, least, strict=True)) for x in (learned, best))
    assert all(result.feasible for result in learned)
    assert gained > 0.75 * possible


def test_a_policy_runs_and_training_says_what_it_lacks_without_the_extra(tmp_path):
    code = (
        "import sys; sys.modules['torch'] = sys.modules['stable_baselines3'] = None\n"
        "import hydrogym, hydrogym.cli; print(hydrogym.plan('treska', 'ppo-treska').feasible)\n"
        "hydrogym.cli.main(['train', 'treska', '--out', 'p'])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "True\n")
    assert done.stderr.splitlines()[-1].endswith('pip install "hydrogym-cascade[rl]"')
    assert "Traceback" not in done.stderr and not (tmp_path / "p").exists()


def test_a_folder_works_wherever_a_planner_s_name_does(run_command, tmp_path):
    shutil.copytree(shipped_policies()["ppo-head-sensitive"], tmp_path / "mine")
    expected = hydrogym.plan("head-sensitive", "ppo-head-sensitive").objective
    status, out, _ = run_command("plan", "head-sensitive", "--planner", "mine", "--json")
    assert (status, json.loads(out)["objective"], json.loads(out)["forecast"]) == (0, expected, "rolling")
    assert "ppo-head-sensitive" in run_command("list")[1]
    (tmp_path / "mine").rename(tmp_path / "ppo-head-sensitive")
    assert "Write ./ppo-head-sensitive" in run_command("evaluate", "ppo-head-sensitive")[2]


def test_a_policy_travels_to_workers(folder):
    alone, pooled = (hydrogym.bench(RIVER, [folder], weeks=3, jobs=jobs) for jobs in (1, 2))
    assert pooled["objective"].tolist() == alone["objective"].tolist()
    assert alone["objective"].tolist() == [hydrogym.plan(RIVER.draw(seed), folder).objective for seed in range(3)]


def test_a_policy_runs_a_backtest_longer_than_its_horizon(folder):
    done = hydrogym.backtest(RIVER, folder, prices=HISTORY, days=12)
    assert done.feasible and len(done.result.table) == 48


def test_a_policy_goes_on_from_a_state_as_it_would_have(folder):
    whole, simulator = hydrogym.plan(RIVER, folder), Simulator(RIVER)
    state = simulator.states.decode(simulator.run(whole.schedule.to_numpy()[:6]).end)
    assert hydrogym.plan(RIVER, folder, state=state).schedule.to_numpy() == pytest.approx(whole.schedule.to_numpy()[6:])


def test_evaluate_gives_the_ratio_of_the_sums(folder):
    weeks = [RIVER.draw(seed) for seed in range(3)]
    learned, least, best = (
        sum(hydrogym.plan(week, planner).objective for week in weeks) for planner in (folder, "run-of-river", "lp")
    )
    done = rl.evaluate(folder, RIVER, weeks=3, jobs=1)
    assert done.gain_share == pytest.approx((learned - least) / (best - least))
    assert done.feasible_share == 1
    table = done.table
    assert list(table.index) == ["policy", "random with guard", "mpc", "threshold", "run-of-river", "full foresight"]
    assert table.loc["mpc", "forecast"] == table.loc["policy", "forecast"] + ',fitted_on="training"'
    assert table.loc[["run-of-river", "full foresight"], "gain_share"].tolist() == [0, 1]


def test_the_evaluate_command(run_command, tmp_path):
    untrained("single-plant", tmp_path / "mine")
    arguments = ["evaluate", "mine", "--weeks", 2, "--no-mpc", "--jobs", 1, "--out", "report"]
    status, out, _ = run_command(*arguments, "--json")
    summary = json.loads(out)
    assert (status, summary["weeks"], summary["feasible_share"]) == (0, 2, 1)
    assert summary == json.loads((tmp_path / "report" / "evaluation.json").read_text())
    assert f"{summary['gain_share']:.1%}" in run_command(*arguments)[1]


def test_evaluate_takes_no_week_of_history_that_training_saw(tmp_path):
    folder = untrained(RIVER, tmp_path, prices=HISTORY, until="2023-02-10")
    done = rl.evaluate(folder, RIVER, prices=HISTORY, mpc=False, jobs=1)
    assert [start[:10] for start in done.summary()["week_starts"]] == ["2023-02-10", "2023-02-14"]
    with pytest.raises(InputError, match="2 weeks outside 2023-01-01 to 2023-02-10, which it saw, not 3"):
        rl.evaluate(folder, RIVER, prices=HISTORY, weeks=3)


def test_evaluate_leaves_out_the_dates_that_a_scenario_itself_reads(tmp_path):
    dated = RIVER.replace(market={"price": HISTORY}, time=RIVER.time.replace(start="2023-01-05T00:00Z"))
    done = rl.evaluate(untrained(dated, tmp_path), dated, prices=HISTORY, weeks=2, mpc=False, jobs=1)
    assert [start[:10] for start in done.summary()["week_starts"]] == ["2023-01-01", "2023-01-09"]


def test_mpc_sees_no_further_than_the_policy_on_any_forecast(tmp_path):
    scenario = river(DAYS, [big()], minutes=60)
    folder = untrained(scenario, tmp_path, lookahead=2, forecast="day-ahead")  # of which the whole horizon is known
    assert rl.evaluate(folder, scenario, weeks=2, jobs=1).table.loc["mpc", "gain_share"] < 0.95


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (river(DAYS, [big()], minutes=60), "the step differs"),
        (river(DAYS, [big()], [plant(unit={**UNIT, "max_flow_m3s": 12})], minutes=360), "plant 'A' differs"),
        (river(DAYS, [big(final=None)], minutes=360), "reservoir 'A' differs"),
        ("treska", "it has no reservoir 'A'"),
    ],
)
def test_another_river_is_refused(folder, other, reason):
    with pytest.raises(InputError, match=f"trained on 'tiny'.*{reason}"):
        hydrogym.plan(other, folder)
    with pytest.raises(InputError, match=reason):
        rl.evaluate(folder, other)


def test_other_prices_inflows_and_volumes_are_the_same_river(folder):
    assert hydrogym.plan(river(DAYS[::-1][:12], [big(final=380, inflow_m3s=5)], minutes=360), folder).feasible


def with_lake(**keys):
    return river(DAYS, [big(final=None, **keys)], minutes=360)


def with_cut(slope):
    return RIVER.replace(cuts=[{"value": 0, "per_hm3": {"A": slope}}])


def with_rate(rate, soft):
    return RIVER.replace(penalty={"soft": ["final_volume"] * soft, "final_volume_per_hm3": rate})


@pytest.mark.parametrize(
    ("one", "other", "is_same"),
    [
        (with_lake(min_final_volume_hm3=1), with_lake(min_final_level_m=104), True),
        (with_lake(min_final_volume_hm3=1), with_lake(max_final_volume_hm3=1), False),
        (with_lake(min_final_volume_hm3=1), with_lake(), False),
        (with_lake(max_daily_release_hm3=[1, 1, 2, 2]), with_lake(max_daily_release_hm3=[2, 1, 1, 1]), True),
        (with_lake(max_daily_release_hm3=[1, 1, 2, 2]), with_lake(), False),
        (with_lake(max_daily_release_hm3=1), with_lake(max_daily_release_hm3=2), False),
        (with_cut(1), RIVER, False),
        (with_cut(1), with_cut(2), False),
        (with_rate(1, soft=False), RIVER, True),
        (with_rate(1, soft=True), RIVER, False),
        (with_rate(1, soft=True), with_rate(2, soft=True), False),
    ],
)
def test_what_describes_a_week_and_what_a_river(one, other, is_same):
    assert (fingerprints(one) == fingerprints(other)) == is_same


def test_evaluate_counts_a_soft_breach_as_feasible_and_leaves_out_a_planner_that_refuses(tmp_path, monkeypatch):
    monkeypatch.setattr(Threshold, "refused_features", frozenset({Feature.SOFT_RULES}))
    scenario = FEATURED["soft release"]()
    folder = untrained(scenario, tmp_path)
    assert hydrogym.plan(scenario.draw(0), folder).violations
    done = rl.evaluate(folder, scenario, weeks=1, mpc=False, jobs=1)
    assert done.feasible_share == 1
    assert list(done.table.index) == ["policy", "random with guard", "run-of-river", "full foresight"]


def edited(change):
    def damage(folder):
        description = json.loads((folder / "policy.json").read_text())
        change(description)
        (folder / "policy.json").write_text(json.dumps(description))

    return damage


def with_weights(**arrays):
    def damage(folder):
        with np.load(folder / "weights.npz") as stored:
            merged = dict(stored) | arrays
        np.savez(folder / "weights.npz", **merged)

    return damage


def cut(name):
    return lambda folder: (folder / name).write_bytes((folder / name).read_bytes()[:300])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (cut("policy.json"), "policy.json: it is not valid JSON"),
        (cut("weights.npz"), "weights.npz: it is damaged"),
        (lambda folder: (folder / "weights.npz").unlink(), "weights.npz"),
        (lambda folder: (folder / "policy.json").unlink(), "holds no policy.json"),
        (edited(lambda it: it.update(format=3)), "`format` is 3"),
        (edited(lambda it: it["settings"].update(layers=[9])), r"weights0 has the shape \(8, "),
        (edited(lambda it: it["settings"].pop("guard")), "guard is missing"),
        (edited(lambda it: it["view"]["observation_names"].pop()), "observation_names do not fit"),
        (edited(lambda it: it["view"]["observation_names"].__setitem__(0, "B.fill")), "hold 'B.fill'"),
        (edited(lambda it: it["view"]["drought"].update(lowest_m3s=[])), "`view` does not fit"),
        (with_weights(biases1=np.array([np.nan])), "biases1 holds nan"),
        (with_weights(biases1=np.array([{"a": 1}])), "holds object, not numbers"),
    ],
)
def test_a_damaged_policy_is_refused(folder, damage, message):
    damage(folder)
    with pytest.raises(InputError, match=message):
        hydrogym.plan(RIVER, folder)


def test_damage_to_any_byte_is_refused_or_harmless(folder):
    rng, expected = np.random.default_rng(0), rl.load_policy(folder).stored.network.arrays()
    whole, refused = (folder / "weights.npz").read_bytes(), 0
    for at in rng.integers(len(whole), size=100):
        (folder / "weights.npz").write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            found = rl.load_policy(folder).stored.network.arrays()
        except InputError:
            refused += 1
        else:
            assert all(np.array_equal(found[name], expected[name]) for name in expected)
    assert refused > 50
