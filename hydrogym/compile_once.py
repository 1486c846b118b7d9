"""Compile an entry point's code once, and not once for every level of the functions that it calls.

Numba links all that a function calls into it, optimises the whole and turns it into machine code. It does so for each
inner function too, although only the entry point's copy ever runs. Where calls nest deeply, that is most of the time.
Numba has no public switch for it, so this module extends its private classes, as `compile_cache.py` does.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

_WRAPPER_PREFIXES = ("_ZN7cpython", "cfunc.")
"""Of the functions by which Python and C call compiled code."""


@contextmanager
def inner_functions_left_unbuilt() -> Iterator[None]:
    """Within it, a function that only compiled code can call is kept for linking, and no more."""
    codegen = cpu_target.target_context.codegen()
    with global_compiler_lock:
        usual_class = codegen._library_class
        codegen._library_class = _Library
        try:
            yield
        finally:
            codegen._library_class = usual_class


class _Library(JITCodeLibrary):  # type: ignore[misc]
    _is_inner = False

    def finalize(self) -> None:
        names = [function.name for function in self._final_module.functions]
        is_of_ours = any(name.startswith("_ZN8hydrogym") for name in names)
        self._is_inner = is_of_ours and not any(name.startswith(_WRAPPER_PREFIXES) for name in names)
        self._own_globals = [each.name for each in self._final_module.global_variables if "NumbaEnv" in each.name]
        super().finalize()

    def _optimize_final_module(self) -> None:
        if not self._is_inner:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if not self._is_inner:
            super()._finalize_final_module()
            return
        # Numba stores each function's environment in a global, which must therefore exist.
        stub = binding.parse_assembly("\n".join(f'@"{name}" = common global i8* null' for name in self._own_globals))
        stub.triple = self._final_module.triple
        stub.data_layout = self._final_module.data_layout
        self._codegen._add_module(stub)
        self._codegen._engine.finalize_object()
        self._finalize_dynamic_globals()
        self._finalized = True
