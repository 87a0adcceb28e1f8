"""Harwell–Boeing files, and formats that are only named."""

import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.io import read_matrix, read_vector
from qiskit_qlsp.io.readers import read_system


def text(kind, values, fortran="(3D10.3)", rhs=""):
    """Return a file of the entries (1, 1), (2, 1) and (2, 2), in fields that touch."""
    header = [
        "A title".ljust(72) + "KEY",
        "".join(f"{count:14}" for count in (3, 1, 1, 1, bool(rhs) + 0)),
        kind.ljust(14) + "".join(f"{count:14}" for count in (2, 2, 3, 0)),
        "(3I1)".ljust(16) * 2 + fortran.ljust(20) + "(2F4.1)",
        *(["FNN".ljust(14) + f"{1:14}{0:14}"] if rhs else []),
    ]
    return "\n".join(filter(None, [*header, "134", "122", values, rhs])) + "\n"


REAL = "0.4000D+01-.1500D+010.3000-100"
COMPLEX = " 4.0 0.0-1.0 2.0\n 3.0 0.0"


@pytest.fixture
def saved(tmp_path):
    def save(content, name="A.rua"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return str(tmp_path / name)

    return save


@pytest.mark.parametrize(
    ("content", "matrix"),
    [
        (text("RUA", REAL), [[4, 0], [-1.5, 3e-101]]),
        (text("rsa", REAL).replace("\n", "\r\n"), [[4, -1.5], [-1.5, 3e-101]]),
        (text("RZA", "0.0 2.0 0.0", "(3F4.1)"), [[0, -2], [2, 0]]),
        (text("CSA", COMPLEX, "(4F4.1)"), [[4, -1 + 2j], [-1 + 2j, 3]]),
        (text("CHA", COMPLEX, "(4F4.1)"), [[4, -1 - 2j], [-1 + 2j, 3]]),
        (text("PSA", "", ""), [[1, 1], [1, 1]]),
        (text("ISA", " 4-1 3", "(3I2)"), [[4, -1], [-1, 3]]),
        # A scale factor acts only on a number without an exponent.
        (text("RUA", " 4.0E+00    20.0 3.0E+00", "(1P,3E8.1)"), [[4, 0], [2, 3]]),
    ],
)
def test_every_type_gives_the_whole_matrix(content, matrix, saved):
    for path in (saved(content), saved(gzip.compress(content.encode()), "A.txt.gz")):
        np.testing.assert_allclose(read_matrix(path).toarray(), matrix, rtol=1e-15)


def test_what_scipy_writes(tmp_path):
    matrix = scipy.sparse.random_array((40, 30), density=0.2, format="csc", rng=0)
    matrix.data -= 0.5
    scipy.io.hb_write(path := str(tmp_path / "A.hb"), matrix)
    assert (read_matrix(path) != matrix).nnz == 0


def test_the_right_hand_side_is_used(saved):
    path = saved(text("RSA", REAL, rhs="10.0-2.5"))
    assert read_system(path).rhs.tolist() == read_vector(path).tolist() == [10, -2.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text("RUE", REAL), "element matrices"),
        (text("RUA", REAL)[:-2], "cut short"),
        (text("RUA", ""), "cut short"),
        (text("RUA", REAL) * 2, "line 8: holds more"),
        (text("RUA", "4 2 3"), r"line 7: does not hold 3 numbers"),
        (text("RUA", REAL).replace("122", "123"), "row indices"),
        (text("RSA", REAL).replace("122", "121"), "not one triangle"),
        (text("RZA", REAL), "not one triangle"),
        (text("RUA", REAL, "(3A10)"), r"format \(3A10\)"),
        ("1 2\n3 4\n", "no Harwell-Boeing header"),
        (np.array([1211216, 2, 2, 0, 0, 0], ">i4").tobytes(), "a PETSc binary file"),
        (np.array([1211214, 1, 0], ">i8").tobytes(), "a PETSc binary file"),
        (b"\x89HDF\r\n\x1a\n\0\0", "an HDF5 file"),
        ("$MeshFormat\n2.2 0 8\n", "is a mesh"),
    ],
)
def test_refusals(content, message, saved):
    with pytest.raises(QLSPError, match=message):
        read_matrix(saved(content))
