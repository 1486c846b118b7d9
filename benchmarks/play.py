"""How long the game's server takes to answer a step, and to have a hint. Run: python benchmarks/play.py"""

import json
import re
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

from hydrogym.model.scenario import builtin_paths

SKELLEFTE = Path(__file__).resolve().parents[2] / "shared" / "cases" / "skellefte.toml"
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def measure(address):
    def ask(path, keys=None):
        body = keys and json.dumps(keys).encode()
        with DIRECT.open(urllib.request.Request(address + path, body, {"Content-Type": "application/json"})) as answer:
            return json.load(answer)

    def timed(action, waits=True, **keys):
        revision, began = ask("state")["revision"], time.perf_counter()
        state = ask("command", {"revision": revision, "action": action, **keys})
        while waits and state["job"]:
            time.sleep(0.05)
            state = ask(f"state?shown={state['version']}")
        return time.perf_counter() - began

    hints_s, steps_s, busy_s = [], [], []
    for _ in range(3):
        hints_s.append(timed("hint"))
        timed("take")
        steps_s += [timed("step") for _ in range(4)]
    timed("auto", waits=False, planner="auto")
    while ask("state")["job"] and len(busy_s) < 20:
        time.sleep(0.05)
        began = time.perf_counter()
        ask("state")
        busy_s.append(time.perf_counter() - began)
    return statistics.median(steps_s) * 1e3, max(steps_s) * 1e3, max(hints_s), max(busy_s, default=0) * 1e3


def main():
    print(f"{'':16}{'step ms':>9}{'at most':>9}{'hint s, at most':>17}{'ms beside a planner, at most':>30}")
    for scenario in [*builtin_paths(), *[SKELLEFTE] * SKELLEFTE.is_file()]:
        command = [sys.executable, "-m", "hydrogym", "play", str(scenario), "--no-browser", "--port", "0"]
        with (
            tempfile.TemporaryDirectory() as folder,
            subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as server,
        ):
            try:
                figures = measure(re.search(r"http\S+", server.stdout.readline())[0])
            finally:
                server.kill()
        print("{:16}{:9.0f}{:9.0f}{:17.2f}{:30.0f}".format(Path(scenario).stem, *figures))


if __name__ == "__main__":
    main()
