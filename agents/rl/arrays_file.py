"""Named arrays in an .npz file, with no pickle in it."""

import io
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrogym.errors import InputError
from hydrogym.files import read_bytes, require_size, write_atomically

Arrays = dict[str, NDArray[Any]]
_MOST_MB = 2048
"""The largest file that is read, packed or unpacked."""


def write_arrays(path: Path, arrays: Mapping[str, NDArray[Any]]) -> None:
    stream = io.BytesIO()
    np.savez(stream, allow_pickle=False, **arrays)
    write_atomically(path, stream.getvalue())


def read_arrays(path: Path, remedy: str) -> Arrays:
    """The arrays by name. `remedy` ends the message if the file is damaged."""
    content = read_bytes(path, _MOST_MB)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            require_size(sum(member.file_size for member in archive.infolist()), _MOST_MB)
            return {name.removesuffix(".npy"): _parse_array(archive.read(name)) for name in archive.namelist()}
    except InputError:
        raise
    except Exception as error:  # the zip and array readers raise many kinds
        reason = " ".join(str(error).split())[:100] or "cut short"
        raise InputError(f"it is damaged ({reason}). {remedy}") from None


def _parse_array(content: bytes) -> NDArray[Any]:
    """Read one .npy member. NumPy's own reader would set aside whatever memory a header asks for."""
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, is_by_column, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "fiu":
        raise ValueError(f"an array holds {dtype}, not numbers")
    values = np.frombuffer(content, dtype, count=math.prod(shape), offset=stream.tell())
    return values.reshape(shape, order="F" if is_by_column else "C").copy()
