"""How threads share one call of the kernel, which is over too soon for locks: they claim its parts, and spin.

`claims` has a flag for each part, and then the count of parts done. `calls[0]` counts the calls begun.
"""

from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic

from hydrogym.arrays import Ints
from hydrogym.kernel.jit import inline

_SPINS = 300_000
"""About a tenth of a millisecond, which is what it would cost to sleep and be woken."""


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return cgutils.gep(builder, array.data, arguments[1])


@intrinsic  # type: ignore[untyped-decorator]
def _count_up(typing: Any, counts: Any, index: Any) -> Any:
    """Add 1 to a count atomically, and give the count before."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        one = context.get_constant(types.int64, 1)
        return builder.atomic_rmw("add", _address(context, builder, signature, arguments), one, "acq_rel")

    return types.int64(counts, types.int64), build


@intrinsic  # type: ignore[untyped-decorator]
def _count(typing: Any, counts: Any, index: Any) -> Any:
    """Read a count atomically."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)

    return types.int64(counts, types.int64), build


@inline
def begin(calls: Ints, leads: bool) -> int:
    """The number of this call. By counting it, the leader calls the other threads."""
    if leads:
        return int(_count_up(calls, 0) + 1)
    return int(_count(calls, 0))


@inline
def claim(claims: Ints, part: int) -> bool:
    """Whether this thread is the first to ask for the part."""
    return bool(_count_up(claims, part) == 0)


@inline
def hand_in(claims: Ints) -> None:
    """Count a part as done."""
    _count_up(claims, len(claims) - 1)


@inline
def linger(claims: Ints, calls: Ints, leads: bool, call: int) -> None:
    """The leader waits a little for all parts, and the others for its next call."""
    parts = len(claims) - 1
    if leads:
        _spin_until(claims, parts, parts)
    else:
        _spin_until(calls, 0, call + 1)


@inline
def _spin_until(counts: Ints, index: int, wanted: int) -> None:
    for _ in range(_SPINS):
        if _count(counts, index) >= wanted:
            break
