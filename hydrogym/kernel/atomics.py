"""How threads share one call of the kernel, which is over too soon for locks: they claim its parts, and spin.

`shares` has a flag for each part, and then the count of those done. `clock[0]` counts the calls begun.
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
    """Atomically. It gives the count before."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        one = context.get_constant(types.int64, 1)
        return builder.atomic_rmw("add", _address(context, builder, signature, arguments), one, "acq_rel")

    return types.int64(counts, types.int64), build


@intrinsic  # type: ignore[untyped-decorator]
def _count(typing: Any, counts: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)

    return types.int64(counts, types.int64), build


@inline
def begin(clock: Ints, leads: bool) -> int:
    """Gives the number of this call. The leader thereby calls the others."""
    return int(_count_up(clock, 0) + 1 if leads else _count(clock, 0))


@inline
def claim(shares: Ints, part: int) -> bool:
    return bool(_count_up(shares, part) == 0)


@inline
def hand_in(shares: Ints) -> None:
    _count_up(shares, len(shares) - 1)


@inline
def linger(shares: Ints, clock: Ints, leads: bool, call: int) -> None:
    """The leader waits a little for all parts, and the others for its next call."""
    counts, index, wanted = (shares, len(shares) - 1, len(shares) - 1) if leads else (clock, 0, call + 1)
    for _ in range(_SPINS):
        if _count(counts, index) >= wanted:
            break
