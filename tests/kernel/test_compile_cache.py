"""Damaged files in the cache of compiled code, and folders that cannot be written."""

import errno
import os
import runpy
import shutil

import pytest

from hydrogym.kernel import jit

pytestmark = pytest.mark.skipif(not jit.IS_COMPILED, reason="nothing is compiled")


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives a tiny entry point as a new process would find it."""
    source = tmp_path / "tiny.py"
    source.write_text("def double(x):\n    return 2 * x\n")
    monkeypatch.setattr(jit, "_cache_folder", lambda: tmp_path / "cache")
    return lambda: jit.entry(runpy.run_path(str(source), run_name=__name__)["double"])


def was_loaded(function):
    return bool(function.stats.cache_hits)


def garbled(content):
    """With its machine code overwritten, but still a valid pickle. An index is hit in the middle."""
    start = content.find(b"\x7fELF") + 16 if b"\x7fELF" in content else len(content) // 2
    return content[:start] + b"\xff" * 48 + content[start + 48 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_again_and_mended(fresh, tmp_path, suffix):
    fresh()(1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    whole = file.read_bytes()
    for damaged in (b"", whole[: len(whole) // 2], garbled(whole)):
        file.write_bytes(damaged)
        double = fresh()
        assert (double(21), was_loaded(double)) == (42, False)
        double = fresh()
        assert (double(21), was_loaded(double)) == (42, True)


def test_the_same_source_in_another_folder_is_not_compiled_again(fresh, tmp_path):
    fresh()(1)
    (tmp_path / "elsewhere").mkdir()
    copy = shutil.copy(tmp_path / "tiny.py", tmp_path / "elsewhere")
    double = jit.entry(runpy.run_path(str(copy), run_name=__name__)["double"])
    assert (double(21), was_loaded(double)) == (42, True)


def test_code_that_another_process_saved_for_other_types_is_not_taken(fresh, tmp_path):
    double = fresh()
    double(1)
    double(1.5)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert fresh()(1.25) == 2.5


def test_a_full_disk_costs_only_the_saving(fresh, tmp_path, monkeypatch, capsys):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert fresh()(21) == 42
    assert "cannot be saved (No space left on device)" in capsys.readouterr().err
    assert not list(tmp_path.rglob("*.nb*"))


def test_a_folder_that_cannot_be_written_puts_no_code_elsewhere(fresh, tmp_path):
    (tmp_path / "cache").touch()
    assert fresh()(21) == 42
    assert not list(tmp_path.rglob("*.nb*"))
