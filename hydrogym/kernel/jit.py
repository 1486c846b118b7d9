"""How kernel functions are compiled and cached."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.core.event
import numpy as np
import platformdirs

from hydrogym.compile_cache import keep_on_disk
from hydrogym.compile_once import inner_functions_left_unbuilt

Function = TypeVar("Function", bound=Callable[..., Any])

IS_COMPILED = not numba.config.DISABLE_JIT
"""With NUMBA_DISABLE_JIT=1 the kernel runs as plain Python, slowly, and a debugger can step through it."""

as_index: Any = np.int64
"""For indices that are passed on: Numba would compile a callee anew for each width, and for each Python constant."""

# The kernel allocates nothing, so it goes without Numba's reference counting, which would dominate its time.
_OPTIONS = {"_nrt": False, "fastmath": {"contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_KERNEL = Path(__file__).parent
_KERNEL_CONSTANTS = [_KERNEL.parent / name for name in ("money.py", "rules/quantities.py", "rules/rule.py")]
"""Files outside the kernel whose values are compiled into it."""


def inline(function: Function) -> Function:
    """Compile a function into its callers."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def called(function: Function) -> Function:
    """Compile a function that is large or seldom reached, and that many places call."""
    # Unless told otherwise, Numba passes `forceinline` on from the caller, and the compile takes minutes.
    return cast(Function, numba.njit(forceinline=False, no_cpython_wrapper=True, **_OPTIONS)(function))


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk."""
    if not IS_COMPILED:
        return _interpreted(function)
    dispatcher = numba.njit(nogil=True, forceinline=False, **_OPTIONS)(function)
    dispatcher.compile = inner_functions_left_unbuilt()(dispatcher.compile)
    folder = _cache_folder()
    if folder is not None:
        package = Path(function.__code__.co_filename).parent
        keep_on_disk(dispatcher, folder / _source_hash(package))
    return cast(Function, dispatcher)


def _interpreted(function: Function) -> Function:
    """Give plain Python what compiled code has: records whose fields are attributes, and no floating-point warnings."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_with_attributes, arguments))

    return cast(Function, call)


def _with_attributes(argument: Any) -> Any:
    if isinstance(argument, np.ndarray) and argument.dtype.names:
        return argument.view(np.recarray)
    if isinstance(argument, tuple) and hasattr(argument, "_make"):
        return argument._make(map(_with_attributes, argument))
    return argument


def without_type_checks(function: Function) -> Function:
    """An entry point that is loaded already, without Numba's look at its arguments' types on every call."""
    if not IS_COMPILED:
        return function
    (compiled,) = cast(Any, function).overloads.values()
    return cast(Function, compiled.entry_point)


class _Announcer(numba.core.event.Listener):  # type: ignore[misc]
    has_spoken = False

    def on_start(self, event: Any) -> None:
        if not _Announcer.has_spoken:
            _Announcer.has_spoken = True
            print("hydrogym: compiling code for its first use; this takes up to half a minute.", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        pass


def compile_all(*calls: tuple[Any, tuple[Any, ...]]) -> None:
    """Load or compile each entry for arguments like those given, and say so if it means a wait."""
    if not IS_COMPILED:
        return
    with numba.core.event.install_listener("numba:compile", _Announcer()):
        for function, arguments in calls:
            if not function.signatures:
                function.compile(tuple(numba.typeof(argument) for argument in arguments))


@cache
def _source_hash(package: Path) -> str:
    """Of a package's compiled code. Numba alone would miss a change in a callee's file."""
    sources = [path.read_bytes() for path in sorted(package.glob("*.py"))]
    if package == _KERNEL:
        sources += [path.read_bytes() for path in _KERNEL_CONSTANTS]
    else:
        sources = [text for text in sources if b"kernel.jit" in text]
    return hashlib.sha256(b"".join(sources)).hexdigest()[:16]


@cache
def _cache_folder() -> Path | None:
    """A writable folder named for the kernel's source, on which all compiled code depends."""
    name = f"kernel-{_source_hash(_KERNEL)}"
    user = os.getuid() if hasattr(os, "getuid") else None
    temporary = Path(tempfile.gettempdir(), f"hydrogym-{user}")
    for root in filter(None, (numba.config.CACHE_DIR, platformdirs.user_cache_dir("hydrogym"), temporary)):
        try:
            Path(root).mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache is code, so never take one that another user could have planted.
            if root is temporary and user is not None and temporary.lstat().st_uid != user:
                continue
            Path(root, name).mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=Path(root, name)).close()
        except OSError:
            continue
        return Path(root, name)
    return None
