"""Look for breaches that pay under the default penalties.

Run: python benchmarks/breaches.py [RIVERS [FIRST_SEED]] [--featured]
`tests/support/breaches.py` makes the rivers and searches them. The exit status is 1 if any breach pays.
"""

import argparse
import math
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support.breaches import search, small_river

RIVERS = 300
NOTABLE_SHARE = 0.7
"""A breach that wins back more than this of its penalty is listed."""


def main(rivers, first_seed, featured):
    findings = []
    for seed in range(first_seed, first_seed + rivers):
        finding = search(small_river(seed, featured), seed)
        if finding.feasible == -math.inf:
            continue
        findings.append(finding)
        if finding.gain_per_penalty > NOTABLE_SHARE:
            print(f"seed {seed}: {finding.broken} gains {finding.gain_per_penalty:.3f} of its penalty", flush=True)
    paying = sum(finding.pays for finding in findings)
    most = max((finding.gain_per_penalty for finding in findings), default=0)
    print(f"{len(findings)} of {rivers} rivers have a feasible plan, and a breach pays on {paying}.")
    print(f"The best breach gains {most:.3f} of its penalty.")
    return int(paying > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rivers", type=int, nargs="?", default=RIVERS, help="how many; default: %(default)s")
    parser.add_argument("first_seed", type=int, nargs="?", default=0, help="default: %(default)s")
    parser.add_argument("--featured", action="store_true", help="give each river a few features, such as a load")
    sys.exit(main(**vars(parser.parse_args())))
