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
"""The server is on this machine, so no proxy is asked."""
POLL_EVERY_S = 0.05
MOST_BUSY_SAMPLES = 20


def ask(url, command=None):
    """The server's JSON answer. With a `command`, the request is a POST."""
    body = None if command is None else json.dumps(command).encode()
    request = urllib.request.Request(url, body, {"Content-Type": "application/json"})
    with DIRECT.open(request) as answer:
        return json.load(answer)


def time_command(address, action, waits=True, **keys):
    """The seconds until the server has answered, and with `waits` until the job that it began is done."""
    revision = ask(f"{address}state")["revision"]
    began_s = time.perf_counter()
    state = ask(f"{address}command", {"revision": revision, "action": action, **keys})
    while waits and state["job"]:
        time.sleep(POLL_EVERY_S)
        state = ask(f"{address}state?shown={state['version']}")
    return time.perf_counter() - began_s


def time_answers_while_planning(address):
    time_command(address, "auto", waits=False, planner="auto")
    answers_s = []
    while ask(f"{address}state")["job"] and len(answers_s) < MOST_BUSY_SAMPLES:
        time.sleep(POLL_EVERY_S)
        began_s = time.perf_counter()
        ask(f"{address}state")
        answers_s.append(time.perf_counter() - began_s)
    return answers_s


def measure(address):
    """The figures of one row, as text."""
    hints_s = []
    steps_s = []
    for _ in range(3):
        hints_s.append(time_command(address, "hint"))
        time_command(address, "take")
        steps_s += [time_command(address, "step") for _ in range(4)]
    busy_s = time_answers_while_planning(address)

    median_step_ms = statistics.median(steps_s) * 1e3
    longest_step_ms = max(steps_s) * 1e3
    longest_busy_ms = max(busy_s, default=0) * 1e3
    return f"{median_step_ms:9.0f}{longest_step_ms:9.0f}{max(hints_s):17.2f}{longest_busy_ms:30.0f}"


def main():
    scenarios = list(builtin_paths())
    if SKELLEFTE.is_file():
        scenarios.append(SKELLEFTE)
    print(f"{'':16}{'step ms':>9}{'at most':>9}{'hint s, at most':>17}{'ms beside a planner, at most':>30}")
    for scenario in scenarios:
        command = [sys.executable, "-m", "hydrogym", "play", str(scenario), "--no-browser", "--port", "0"]
        with (
            tempfile.TemporaryDirectory() as folder,
            subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as server,
        ):
            try:
                address = re.search(r"http\S+", server.stdout.readline())[0]
                figures = measure(address)
            finally:
                server.kill()
        print(f"{Path(scenario).stem:16}{figures}")


if __name__ == "__main__":
    main()
