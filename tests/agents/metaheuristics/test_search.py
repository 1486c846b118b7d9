"""The genetic algorithm's operators and repair, and the Monte Carlo search."""

import numpy as np
import pytest
from support.rivers import random_river
from support.tiny import HOUR, PUMPING, UNIT, plant, reservoir, river

import hydrogym
from hydrogym.agents.metaheuristics import population
from hydrogym.agents.metaheuristics.genetic import GeneticAlgorithm, cross, mutate, select_by_rank
from hydrogym.simulation.simulator import Simulator


def repaired(scenario, genes):
    """The flows that the repair makes of genes for the plants, and those genes as it writes them back."""
    simulator = Simulator(scenario)
    population.load_repair(simulator)
    task = hydrogym.Task(simulator)
    genes = np.array(genes, dtype=float)
    with population.evaluating(task) as evaluator:
        ranked = evaluator.score(np.pad(genes, ((0, 0), (0, len(scenario.reservoirs))))[None])
    return task.best.flows_m3s, ranked.genes[0, :, : genes.shape[1]]


def two_plants(below, unit=UNIT, **keys):
    return river([1], [reservoir(start=50), below], [plant(unit=unit, to="B"), plant("B", unit)], **keys)


def test_the_defaults_are_the_paper_s_rates():
    assert (GeneticAlgorithm().crossover, GeneticAlgorithm().mutation) == (0.75, 0.02)


def test_ranks_are_drawn_by_the_normalised_geometric_law():
    drawn = select_by_rank(3, (70_000,), 0.5, np.random.default_rng(0))
    assert np.bincount(drawn) / 70_000 == pytest.approx([4 / 7, 2 / 7, 1 / 7], abs=0.006)


def test_crossover_blends_three_pairs_in_four_and_keeps_their_sum():
    mothers = np.zeros((8000, 2, 1))
    fathers = np.tile([[1.0], [4.0]], (8000, 1, 1))
    daughters, sons = np.split(cross(mothers, fathers, 0.75, np.random.default_rng(0)), 2)
    assert daughters + sons == pytest.approx(fathers)
    assert daughters[:, 1] == pytest.approx(4 * daughters[:, 0])
    assert (daughters[:, 0] > 0).mean() == pytest.approx(0.75, abs=0.015)


@pytest.mark.parametrize(("temperature", "share"), [(1, 1 / 2), (0.25, 1 / 5)])
def test_mutation_goes_towards_a_bound_and_cools(temperature, share):
    # The mean of 1 - r^temperature is temperature / (1 + temperature).
    genes = np.zeros((400_000, 1, 1))
    low = np.full((1, 1), -1.0)
    high = np.full((1, 1), 3.0)
    moved = mutate(genes, low, high, np.array([0.02]), temperature, np.random.default_rng(0))
    assert (moved != 0).mean() == pytest.approx(0.02, rel=0.04)
    assert (moved[moved > 0].mean(), moved[moved < 0].mean()) == pytest.approx((3 * share, -share), rel=0.05)


@pytest.mark.parametrize(
    ("inflow_m3s", "expected"), [(0, [8, 8, 0, 0]), (5, [5, 10, 0, 0]), (13, [0, 10, 0, 3])], ids=str
)
def test_a_full_reservoir_opens_its_plant_then_holds_back_the_one_above_then_spills(inflow_m3s, expected):
    flows, genes = repaired(two_plants(reservoir("B", 20, most=20, inflow_m3s=inflow_m3s)), [[0.8, 0.1]])
    assert flows[0] == pytest.approx(expected)
    assert genes[0] == pytest.approx(np.array(expected[:2]) / 10)


def test_an_empty_reservoir_closes_its_plant_then_draws_on_the_one_above():
    flows, _ = repaired(two_plants(reservoir("B", 0, withdrawal_m3s=4)), [[0.1, 0.6]])
    assert flows[0] == pytest.approx([4, 0, 0, 0])


def test_a_full_reservoir_stops_its_pumps_then_starts_those_above():
    unit = {**PUMPING, "count": 2}
    plants = [plant(unit=unit, to="B", may_generate=0), plant("B", unit, may_generate=0)]
    flows, genes = repaired(river([1], [reservoir(), reservoir("B", 20, most=20, inflow_m3s=5)], plants), [[0, -1]])
    assert flows[0] == pytest.approx([-5, 0, 0, 0])
    assert genes[0].tolist() == [-0.5, 0]  # one pump of the two


def test_a_schedule_that_keeps_the_rules_is_left_alone():
    scenario = river([1, 2, 3], [reservoir(start=10, final=4, inflow_m3s=1)], [plant(unit=PUMPING)])
    assert repaired(scenario, [[0.9], [-1], [0.5]])[0][:, 0] == pytest.approx([9, -5, 5])


@pytest.mark.parametrize("scenario", ["lagged", "reversible"])
def test_nearly_all_random_schedules_are_made_feasible(scenario):
    simulator = Simulator(hydrogym.load(scenario))
    population.load_repair(simulator)
    task = hydrogym.Task(simulator)
    with population.evaluating(task) as evaluator:
        assert (evaluator.score(evaluator.coding.draw(100, task.rng)).breaches == 0).mean() >= 0.95


@pytest.mark.parametrize("seed", range(12))
def test_the_score_is_that_of_a_replay(seed):
    data = random_river(seed)
    for each in data["plant"]:
        del each["unit"][1:]
    simulator = Simulator(hydrogym.Scenario.from_dict(data))
    population.load_repair(simulator)
    task = hydrogym.Task(simulator, seed=seed)
    with population.evaluating(task) as evaluator:
        ranked = evaluator.score(evaluator.coding.draw(5, task.rng))
    assert ranked.objectives[0] == pytest.approx(task.best.objective, rel=1e-6)
    assert (ranked.breaches[0] == 0) == task.best.feasible


@pytest.mark.parametrize(("planner", "budget"), [("ga", {"generations": 25}), ("monte-carlo", {"samples": 2500})])
def test_the_seed_decides_the_plan_and_the_cores_do_not(planner, budget, monkeypatch):
    def objective(seed, cores):
        monkeypatch.setattr(population, "thread_count", lambda: cores)
        return hydrogym.plan("lagged", planner, seed=seed, **budget).objective

    assert objective(1, cores=1) == objective(1, cores=3) != objective(2, cores=3)


def test_ga_pumps_and_keeps_the_level_programme():
    result = hydrogym.plan("reversible", "ga", generations=10)
    day_ends_m = result.table["Ipotesti.level_m"].to_numpy()[7::8]
    assert day_ends_m == pytest.approx([97.3, 97.1, 96.9, 96.7, 96.5, 97.0, 97.5], abs=1e-4)
    assert result.feasible and result.pumping_mwh > 0
    means = result.history["mean_objective"].dropna()
    assert len(means) == 11 and means.iloc[-1] > means.iloc[0]


def test_adaptive_sampling_beats_plain_sampling():
    plain = hydrogym.plan("lagged", "monte-carlo", sampling="plain", samples=4050)
    adaptive = hydrogym.plan("lagged", "monte-carlo", sampling="adaptive", samples=4050)
    assert plain.feasible and plain.details["evaluations"] == 4050
    assert adaptive.objective > 1.05 * plain.objective
    means = plain.history["mean_objective"].dropna().to_numpy()
    assert means[20:].mean() == pytest.approx(means[:20].mean(), rel=0.005)  # plain sampling learns nothing


def test_the_search_sends_water_early_enough_for_the_peak_below():
    plants = [plant(to="B", lag_minutes=120, price=0), plant("B")]
    scenario = river(
        [1, 1, 1, 50, 1], [reservoir(final=0, spill={"to": "outlet"}), reservoir("B", 0, most=0.1)], plants
    )
    result = hydrogym.plan(scenario, "monte-carlo", samples=5000)
    assert result.table["A.flow_m3s"].iloc[1] > 9.8 and result.table["A.volume_hm3"].iloc[-1] < 1e-3 * HOUR


@pytest.mark.parametrize(("planner", "budget"), [("ga", {"generations": 300}), ("monte-carlo", {"samples": 20_000})])
def test_larson_s_optimum_is_approached_from_below(planner, budget, shared):
    result = hydrogym.plan(shared / "cases" / "larson.toml", planner, **budget)
    assert result.feasible and 400 < result.objective < 401.31


@pytest.mark.parametrize("planner", ["ga", "monte-carlo"])
def test_a_unit_too_large_for_the_minimum_release_gives_way_to_spill(planner):
    reservoirs = [reservoir(final=10, most=20, inflow_m3s=1, min_release_m3s=1)]
    scenario = river([5, 85, 55, 36, 83], reservoirs, [plant(unit={**UNIT, "min_flow_m3s": 8})])
    result = hydrogym.plan(scenario, planner, **({"generations": 1} if planner == "ga" else {"samples": 50}))
    assert result.feasible and result.table["A.spill_m3s"].tolist() == pytest.approx([1] * 5)


def test_the_cores_do_not_decide_a_plan_that_breaks_rules(monkeypatch):
    """A unit that runs only at full load misses the final volume, by more in some schedules than in others."""
    reservoirs = [reservoir(start=50, final=23, inflow_m3s=2, spill={"max_flow_m3s": 0})]
    scenario = river([5, 85, 55, 36, 83, 20], reservoirs, [plant(unit={**UNIT, "min_flow_m3s": 10})])

    def history(cores):
        monkeypatch.setattr(population, "thread_count", lambda: cores)
        result = hydrogym.plan(scenario, "ga", generations=3)
        assert not result.feasible
        return result.history[["iteration", "objective"]].to_numpy().tolist()

    assert history(cores=1) == history(cores=2) == history(cores=5)


def test_a_population_made_in_groups_is_ranked_as_a_whole(monkeypatch):
    monkeypatch.setattr(population, "_GENES_A_GROUP", 1)
    simulator = Simulator(river([5, 85, 55], [reservoir(start=50)]))
    population.load_repair(simulator)
    task = hydrogym.Task(simulator)
    loads = iter([0.2, 0.5, 0.9, 0.1, 0.7])

    def steady_loads(count):
        assert count <= 2
        return np.array([[[next(loads), 0]] * 3 for _ in range(count)], dtype=float)

    with population.evaluating(task) as evaluator:
        ranked = evaluator.score_population(5, steady_loads)
    assert ranked.genes[:, 0, 0] == pytest.approx([0.9, 0.7, 0.5, 0.2, 0.1])
    assert ranked.objectives == pytest.approx(145 * np.array([9, 7, 5, 2, 1]))
    assert task.best.objective == pytest.approx(145 * 9)
