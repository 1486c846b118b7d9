"""What a fresh process does: the kernel's cache, and the imports that it avoids."""

import os
import subprocess
import sys

import hydrogym
from hydrogym.kernel import jit


def run_python(code, **variables):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env={**os.environ, **variables})
    assert done.returncode == 0, done.stderr
    return done


COMPILE_ONE_ENTRY = """
import numpy, hydrogym
from hydrogym.kernel import entries, jit
from hydrogym.model.scenario import river_of
from hydrogym.simulation.compiler import compile_river

model, size, _ = compile_river(river_of(hydrogym.load("treska")))
state = numpy.ones(size)
jit.compile_all((entries.set_levels, (model, state)))
entries.set_levels(model, state)
print(state)
"""


def test_code_compiles_once_with_a_message(tmp_path):
    first, second = (run_python(COMPILE_ONE_ENTRY, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert first.stderr.count("compiling") == 1
    assert (second.stderr, second.stdout) == ("", first.stdout)
    assert list(tmp_path.rglob("*.nbc"))


def test_a_later_process_finds_the_whole_kernel_compiled():
    env = hydrogym.CascadeEnv()
    env.reset()
    later = run_python("import hydrogym; env = hydrogym.CascadeEnv(); env.reset(); print(env.step([1, 1])[1])")
    assert (later.stderr, float(later.stdout)) == ("", env.step([1, 1])[1])


def test_the_cache_falls_back_to_a_temporary_folder(tmp_path, monkeypatch):
    blocked = tmp_path / "a file"
    blocked.touch()
    monkeypatch.setattr(jit.numba.config, "CACHE_DIR", str(blocked / "numba"))
    monkeypatch.setattr(jit.platformdirs, "user_cache_dir", lambda name: str(blocked / name))
    monkeypatch.setattr(jit.tempfile, "gettempdir", lambda: str(tmp_path))
    folder = jit._cache_folder.__wrapped__()
    assert folder.is_dir()
    assert folder.parents[1] == tmp_path


def test_importing_registers_the_env_and_loads_nothing_heavy():
    code = (
        "import sys, gymnasium, hydrogym.cli; gymnasium.spec('hydrogym/Cascade-v0');"
        "print([name for name in ('numba', 'pandas', 'torch', 'matplotlib') if name in sys.modules])"
    )
    assert run_python(code).stdout == "[]\n"


def test_every_public_name_exists():
    assert [getattr(hydrogym, name).__name__ for name in hydrogym.__all__] == hydrogym.__all__
