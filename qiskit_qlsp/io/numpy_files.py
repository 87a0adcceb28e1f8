"""NumPy's .npy and .npz files, read without unpickling."""

from __future__ import annotations

import io
import math
import zipfile
from typing import Any

import numpy as np
import scipy.sparse
from numpy.lib import format as npy
from numpy.typing import NDArray

from qiskit_qlsp.exceptions import QLSPError

from .limits import check_bytes, check_size

_INDICES = ("indices", "indptr", "row", "col", "coords", "offsets")
_SPARSE_PARTS = ("format", "shape", "data", "_is_array", *_INDICES)


def parse_npy(name: str, data: bytes) -> NDArray[Any] | None:
    """Return the array in a .npy file, or ``None`` if it is pickled."""
    stream = io.BytesIO(data)
    major, _ = npy.read_magic(stream)
    read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    shape, fortran_order, dtype = read_header(stream)
    if dtype.hasobject:
        return None
    count, present = math.prod(shape), len(data) - stream.tell()
    if count * dtype.itemsize != present or min(shape, default=0) < 0:
        raise QLSPError(
            f"{name}: claims a size of {' × '.join(map(str, shape))}, which takes "
            f"{count * dtype.itemsize:,} bytes, but {present:,} follow. The file is damaged, or "
            "holds several arrays. Save it again."
        )
    values = np.frombuffer(data, dtype, count, stream.tell())
    return values.reshape(shape, order="F" if fortran_order else "C")


def parse_npz(name: str, data: bytes) -> dict[str, Any]:
    """Return the arrays in a .npz file by name, with ``None`` for pickled ones.

    A SciPy sparse matrix is returned under the name A, beside any other arrays.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise QLSPError(
                f"{name}: is a zip archive or a spreadsheet, not a .npz file. Unpack it, or "
                "export it as CSV."
            )
        if any(member.compress_type > zipfile.ZIP_DEFLATED for member in members):
            raise ValueError("NumPy does not compress this way")  # zipfile would not bound it.
        check_bytes(name, sum(member.file_size for member in members))
        arrays = {}
        for member in members:
            key = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                arrays[key] = parse_npy(f"{name}:{key}", stream.read(member.file_size))
    if not {"format", "shape", "data"} <= arrays.keys():
        return arrays
    check_size(name, [int(n) for n in np.asarray(arrays["shape"])], np.asarray(arrays["data"]).size)
    others = {key: array for key, array in arrays.items() if key not in _SPARSE_PARTS}
    return others | {"A": scipy.sparse.load_npz(io.BytesIO(data))}
