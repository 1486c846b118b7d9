"""Measure every figure of docs/papers.md, each beside its target. It takes about five minutes on two cores."""

import runpy
import statistics
import time
from pathlib import Path

import hydrogym

ROOT = Path(__file__).resolve().parent.parent
LARSON = ROOT.parent / "shared" / "cases" / "larson.toml"
LARSON_OPTIMUM = 401.3
SEEDS = range(5)
KNOWN_BEST_FROM_MW = (15, 50.1, 64.7, 110.9, 153.1, 213.9, 257.3)
"""On `four-units`: the load from which each combination in turn is the best."""
KNOWN_EFFICIENCIES = {80: 0.89330, 120: 0.89231, 200: 0.90022, 300: 0.89022, 340: 0.87658}
"""On `four-units`, by the load in MW."""


def show(what, measured, target=""):
    print(f"  {what:58} {measured:32} {target}", flush=True)


def timed(scenario, planner, **options):
    """A plan, and the median seconds of five."""
    results = [hydrogym.plan(scenario, planner, **options) for _ in range(5)]
    return results[0], statistics.median(result.seconds for result in results)


def search(scenario, planner, time_limit_s, **options):
    """Show a random search's gain shares over the seeds, against the best plan that any planner finds."""
    results = [hydrogym.plan(scenario, planner, seed=seed, time_limit_s=time_limit_s, **options) for seed in SEEDS]
    rivals = [hydrogym.plan(scenario, name, time_limit_s=30) for name in ("nlnp", "dp")]
    best = max(result.objective for result in results + rivals if result.feasible)
    baseline = hydrogym.plan(scenario, "run-of-river").objective
    shares = [(result.objective - baseline) / (best - baseline) for result in results]
    label = " ".join([planner, *options.values()])
    target = "" if options else "90%"  # only the default options have one
    show(f"{label} on {scenario}: gain share", f"{min(shares):.1%} to {max(shares):.1%}", target)
    show("  longest run", f"{max(result.seconds for result in results):.1f} s", f"{time_limit_s} s")
    show("  feasible", f"{sum(result.feasible for result in results)} of {len(results)}")
    show("  run-of-river; best known", f"{baseline:,.0f}; {best:,.0f}")
    return results


def larson(planner):
    if not LARSON.exists():
        show(f"{planner} on larson", "skipped: ../shared is absent")
        return
    objectives = [hydrogym.plan(LARSON, planner, seed=seed).objective for seed in SEEDS]
    show(f"{planner} on larson", f"{min(objectives):.2f} to {max(objectives):.2f}", f"{LARSON_OPTIMUM}")


def popa():
    pumped_mwh = [result.pumping_mwh for result in search("reversible", "ga", 30)]
    show("  energy pumped", f"{min(pumped_mwh):,.0f} to {max(pumped_mwh):,.0f} MWh")
    larson("ga")


def mahnitko():
    search("lagged", "monte-carlo", 10)
    search("lagged", "monte-carlo", 10, sampling="plain")
    larson("monte-carlo")


def catalao():
    dp, dp_s = timed("single-plant", "dp", states=2000)
    nlnp, nlnp_s = timed("single-plant", "nlnp")
    show("single-plant: dp on 2,000 states", f"{dp.objective:,.0f} in {dp_s:.2f} s", "3 s")
    show("single-plant: nlnp", f"{nlnp.objective:,.0f} in {nlnp_s:.2f} s")
    show("  nlnp against dp", f"{nlnp.objective / dp.objective - 1:+.4%}", "within 0.036%")

    lp, lp_s = timed("head-sensitive", "lp")
    nlnp, nlnp_s = timed("head-sensitive", "nlnp")
    show("head-sensitive: lp", f"{lp.objective:,.0f} in {lp_s:.2f} s")
    show("head-sensitive: nlnp", f"{nlnp.objective:,.0f} in {nlnp_s:.2f} s", "0.5 s")
    show("  nlnp against lp", f"{nlnp.objective / lp.objective - 1:+.2%}", "above 0")
    for reservoir in lp.scenario.reservoirs:
        column = f"{reservoir.name}.volume_hm3"
        means = f"{lp.table[column].mean():.2f}; {nlnp.table[column].mean():.2f} hm³"
        show(f"  mean volume of {reservoir.name}: lp; nlnp", means)


def spirovski():
    example = runpy.run_path(str(ROOT / "examples" / "spirovski.py"))
    shortfalls = []
    for inflow_m3s in (6, 9, 13, 18, 23, 30, 38, 60, 110):
        day = example["daily_problem"](inflow_m3s)
        results = [hydrogym.plan(day, name, time_limit_s=5) for name in ("lagrangian", "lp", "nlnp", "dp", "ga")]
        lagrangian_mwh = results[0].energy_mwh
        best_mwh = max(result.energy_mwh for result in results if result.feasible)
        shortfalls.append(1 - lagrangian_mwh / best_mwh)
    show("nine days: energy below the best planner's, at worst", f"{max(shortfalls):.3%}", "0.5%")

    began_s = time.perf_counter()
    days = example["study"]()
    show(f"a study of {len(days)} days", f"{time.perf_counter() - began_s:.1f} s", "60 s")
    show("  feasible; largest residual", f"{days.feasible.sum()}; {days.residual.max():.0e}")


def nikolova_poceva():
    study = hydrogym.units("four-units")
    show("distinct combinations", f"{len(study.combinations)}", "8")
    for row, known_mw in zip(study.ranges.itertuples(), KNOWN_BEST_FROM_MW, strict=True):
        show(f"{row.combination} is best from", f"{row.from_mw:.2f} MW", f"{known_mw} ± 0.3")
    for load_mw, known in KNOWN_EFFICIENCIES.items():
        show(f"efficiency at {load_mw} MW", f"{study.at(load_mw).efficiency:.6f}", f"{known:.5f} ± 0.0001")


if __name__ == "__main__":
    for paper in (catalao, nikolova_poceva, spirovski, mahnitko, popa):
        print(f"{paper.__name__:60} {'measured':32} target")
        paper()
