import importlib
import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's cases and data, beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the reference cases in ../shared are absent")
    return folder


@pytest.fixture(scope="session")
def sb3_check_env():
    if os.environ.get("CI"):
        return importlib.import_module("stable_baselines3.common.env_checker").check_env
    return pytest.importorskip("stable_baselines3.common.env_checker", reason="needs the `rl` extra").check_env
