"""Numba's cache of compiled code, made safe against damaged files and a folder that cannot be written.

Numba trusts its files: an empty one raises, and garbled machine code aborts the process inside LLVM. So each file here
ends with a checksum, and one that fails it counts as missing. Numba has no public hook between its files and LLVM,
which is why this module extends its private classes. Only `compile_once.py` does so too.
"""

import hashlib
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def keep_on_disk(dispatcher: Any, folder: Path) -> None:
    """Cache what a Numba function compiles in `folder`, which is named for its source.

    If that cannot be written, each process compiles it anew.
    """
    users_setting = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        function_cache = _CheckedCache(dispatcher.py_func, folder)
    except RuntimeError:  # Numba can write nowhere
        return
    finally:
        numba.config.CACHE_DIR = users_setting
    # Numba falls back on folders of its own, in which code would outlive a change to a function that it calls.
    if Path(function_cache.cache_path).is_relative_to(folder):
        dispatcher._cache = function_cache


class _CheckedCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Any, folder: Path) -> None:
        super().__init__(function)
        # Numba would go by the source's path and date. The folder's name stands for its text, wherever it is installed.
        self._cache_file = _CheckedFiles(str(folder), self._impl.filename_base, source_stamp=folder.name)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            _say_once(f"hydrogym: compiled code cannot be saved ({error.strerror}). Set NUMBA_CACHE_DIR to a folder.")


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """One function's index (.nbi), and its code for each signature (.nbc)."""

    def save(self, key: Any, code: Any) -> None:
        # Two processes that save at once may give one file name to different signatures, so the file says whose it is.
        super().save(key, (key, code))

    def load(self, key: Any) -> Any:
        saved = super().load(key)
        if saved is None:
            return None
        saved_key, code = saved
        return code if saved_key == key else None

    def _load_index(self) -> Any:
        return super()._load_index() if _is_whole(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_whole(self._data_path(name)) else None

    @contextmanager
    def _open_for_write(self, path: str) -> Iterator[io.BytesIO]:
        stream = io.BytesIO()
        yield stream
        content = stream.getvalue()
        with super()._open_for_write(path) as file:
            # Unpickling ignores what follows a pickle.
            file.write(content + hashlib.sha256(content).digest())


def _is_whole(path: str) -> bool:
    try:
        content = Path(path).read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-_CHECKSUM_BYTES]).digest() == content[-_CHECKSUM_BYTES:]


@cache
def _say_once(message: str) -> None:
    print(message, file=sys.stderr)
