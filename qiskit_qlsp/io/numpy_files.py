"""NumPy's .npy and .npz files, read without unpickling."""

from __future__ import annotations

import io

import numpy as np
import scipy.sparse

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array

from .limits import check_bytes

_SPARSE_INDICES = ("indices", "indptr", "row", "col", "coords", "offsets")
_SPARSE_PARTS = ("format", "shape", "data", "_is_array", *_SPARSE_INDICES)


def parse_npy(name: str, data: bytes) -> Array:
    """Return the array in a .npy file."""
    array: Array = np.load(stream := io.BytesIO(data), allow_pickle=False)
    # np.load stops after one array, though np.save can append several to an open file.
    if stream.read(1):
        raise QLSPError(f"{name}: holds several arrays, or is damaged. Save it with numpy.savez.")
    return array


def parse_npz(name: str, data: bytes) -> dict[str, object]:
    """Return the arrays in a .npz file by name, with ``None`` for pickled ones.

    A SciPy sparse matrix is returned under the name A, beside any other arrays.
    """
    arrays: dict[str, object] = {}
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        if not any(member.endswith(".npy") for member in archive.zip.namelist()):
            raise QLSPError(
                f"{name}: is a zip archive or a spreadsheet, not a .npz file. Unpack it, or "
                "export it as CSV."
            )
        check_bytes(name, sum(member.file_size for member in archive.zip.infolist()))
        for key in archive:
            try:
                arrays[key] = archive[key]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                arrays[key] = None
    if not {"format", "shape", "data"} <= arrays.keys():
        return arrays
    others = {key: array for key, array in arrays.items() if key not in _SPARSE_PARTS}
    return others | {"A": scipy.sparse.load_npz(io.BytesIO(data))}
