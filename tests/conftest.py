import gc
import importlib
import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from hydrogym.cli import main


def pytest_configure():
    """Each core has a test process of its own. Threads that spin while they wait would only slow the others."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # With Numba, pandas and PyTorch loaded, each full collection takes a good part of a second.
    gc.set_threshold(50_000, 20, 100)


@pytest.fixture
def run_command(capsys, tmp_path, monkeypatch):
    """Run a command in the test's own folder. Gives status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's cases and data, beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the reference cases in ../shared are absent")
    return folder


@pytest.fixture(scope="session")
def sb3():
    if os.environ.get("CI"):
        return importlib.import_module("stable_baselines3")
    return pytest.importorskip("stable_baselines3", reason="needs the `rl` extra")


@pytest.fixture(scope="session")
def sb3_check_env(sb3):
    return importlib.import_module("stable_baselines3.common.env_checker").check_env


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium")) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no `chromium` on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)
