"""The most efficient combination of two large and two small units, for each load.

After Nikolova-Poceva et al., "Determination of optimal hydro generating unit combination in operation".
It redraws the paper's figure 9, with the best split between unlike units that the paper leaves open.
"""

import hydrogym


def main(picture="nikolova_poceva.png", loads_mw=(80, 120, 200, 300, 340)):
    study = hydrogym.units("four-units")

    print(f"{len(study.combinations)} distinct combinations")
    for combination in study.combinations:
        least_mw, most_mw = combination.serves_mw[0]  # here each serves one unbroken range
        best = ", ".join(f"{from_mw:.1f} to {to_mw:.1f} MW" for from_mw, to_mw in combination.best_mw)
        print(f"  {combination.name:6} serves {least_mw:3.0f} to {most_mw:3.0f} MW; best at {best or 'no load'}")

    print("The best split")
    for load_mw in loads_mw:
        loading = study.at(load_mw)
        split = " + ".join(f"{unit.kind} {unit.power_mw:.2f}" for unit in loading.units if unit.power_mw)
        print(f"  {load_mw:3.0f} MW: efficiency {loading.efficiency:.5f} with {split}")

    study.plot().savefig(picture)
    print(f"Wrote {picture}")


if __name__ == "__main__":
    main()
