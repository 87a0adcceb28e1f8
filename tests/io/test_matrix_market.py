import gzip
import itertools
import random

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from qiskit_qlsp import QLSPError
from qiskit_qlsp.io import read_matrix, read_vector
from tests.io.samples import market

SYMMETRIES = ["general", "symmetric", "skew-symmetric", "hermitian"]


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


def save(folder, content):
    (folder / "m.mtx").write_text("%%MatrixMarket " + content)
    return folder / "m.mtx"


@pytest.mark.parametrize(
    ("sparse", "field", "symmetry"),
    list(itertools.product([True, False], ["real", "integer", "complex"], SYMMETRIES)),
)
def test_every_variant_that_scipy_writes(tmp_path, sparse, field, symmetry):
    rng = np.random.default_rng(1)
    path = tmp_path / "m.mtx"
    for size in (2, 3, 7):
        shape = (size, size + (symmetry == "general"))
        matrix = rng.integers(-3, 4, shape)
        if field != "integer":
            matrix = matrix * (rng.normal(size=shape) + (1j if field == "complex" else 0))
        if symmetry != "general":
            images = {"symmetric": matrix, "skew-symmetric": -matrix, "hermitian": matrix.conj()}
            matrix = matrix + images[symmetry].T
        scipy.io.mmwrite(
            path, scipy.sparse.coo_array(matrix) if sparse else matrix, symmetry=symmetry
        )
        found = read_matrix(path)
        assert scipy.sparse.issparse(found) == sparse
        np.testing.assert_array_equal(dense(found), matrix)

        # The same file as Fortran, a German locale and Windows would leave it.
        banner, _, body = path.read_text().partition("\n")
        body = body.translate(str.maketrans(".Ee", ",DD"))
        foreign = f"{banner.upper()}\n\n{body}\n".replace("\n", "\r\n").encode("utf-16")
        (tmp_path / "m.mtx.gz").write_bytes(gzip.compress(foreign))
        np.testing.assert_array_equal(dense(read_matrix(tmp_path / "m.mtx.gz")), matrix)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("matrix coordinate pattern symmetric\n2 2 2\n1 1\n2 1", [[1, 1], [1, 0]]),
        ("matrix coordinate real skew-symmetric\n2 2 1\n1 2 3", [[0, 3], [-3, 0]]),
        ("matrix coordinate real general\n1 2 2\n1 1 3\n% again\n1 1 4", [[7, 0]]),
        ("matrix coordinate complex general\n1 1 1\n1 1 3-2i", [[3 - 2j]]),
        ("matrix coordinate real general\n1 2 0\n", [[0, 0]]),
        ("vector coordinate real general\n2 1\n2 5", [[0], [5]]),
        ("matrix array integer general\n1 1\n2.5", [[2.5]]),
        ("vector array real general\n2\n4\n5", [[4], [5]]),
    ],
)
def test_rarer_forms(tmp_path, content, expected):
    np.testing.assert_array_equal(dense(read_matrix(save(tmp_path, content))), expected)


def test_large_sparse_file_stays_sparse(tmp_path):
    path = save(tmp_path, "matrix coordinate real general\n1000000 1000000 1\n1000000 7 2.5")
    matrix = read_matrix(path)
    assert (matrix.shape, matrix.nnz, matrix[999_999, 6]) == ((10**6, 10**6), 1, 2.5)
    with pytest.raises(QLSPError, match="one row or one column"):
        read_vector(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("matrix coordinate real\n1 1 1\n1 1 1", "line 1: the banner needs five"),
        ("matrix coordinate rael general\n1 1 1\n1 1 1", "line 1: 'rael'"),
        ("matrix array pattern general\n1 1\n1", "line 1: a pattern"),
        ("", "line 1: the Matrix Market banner is missing"),
        ("matrix coordinate real general\n", "line 1: expected the numbers"),
        ("matrix coordinate real general\n2 -2 1\n1 1 1", "line 2: expected the numbers"),
        ("matrix coordinate real general\n2 2 2\n1 1 1", "Truncated file"),
        ("matrix coordinate real general\n2 2 1\n1 1 1\n2 2 1", "Line 4: Too many"),
        ("matrix coordinate real general\n2 2 1\n1 1 1 2", "line 3: has 4 numbers"),
        ("matrix coordinate complex general\n2 2 1\n1 1 1", "line 3: has 3 numbers"),
        ("matrix coordinate real general\n2 2 2\n1 1 1\n\n0 1 1", "Line 5: Row index"),
        ("matrix coordinate real general\n2 2 1\n1.5 1 1", "Line 3: Invalid integer"),
        ("matrix coordinate real general\n2 2 1\n1 3 1", "Line 3: Column index"),
        ("matrix coordinate real general\n2 2 1\n1 1 inf", "line 3: 'inf'"),
        ("matrix coordinate real general\n2 2 1\n1 1 1,250", "line 3: '1,250' could be"),
        (
            "matrix coordinate real symmetric\n2 2 2\n2 1 1\n1 2 1",
            "row 1, column 2 .* mirror image",
        ),
        ("matrix coordinate real symmetric\n2 3 0", "must be square"),
        ("matrix coordinate real skew-symmetric\n2 2 1\n1 1 1", "diagonal entry in row 1"),
        ("matrix coordinate complex hermitian\n2 2 1\n1 1 1 1", "diagonal entry in row 1"),
        ("matrix array real symmetric\n2 2\n1\n2", "announces 3 entries, but 2"),
        ("matrix array real general\n0 2\n", "is empty"),
        ("matrix coordinate real general\n1 1 1\n1 1 1.5-100", "line 3: '1.5-100'"),
        ("matrix array real general\n2 2\n1 2\n3 4", "line 3: has 2 numbers"),
        ("matrix array real general\n100000 100000\n1", "claims a size"),
        ("matrix coordinate real general\n1000000000000 2 1\n1 1 1", "claims a size"),
        ("matrix coordinate real general\n2 2 1000000000000\n1 1 1", "claims a size"),
    ],
)
def test_messages_name_file_line_and_cause(tmp_path, content, message):
    with pytest.raises(QLSPError, match=rf"m\.mtx.*{message}"):
        read_matrix(save(tmp_path, content))


def test_mutated_entries_are_read_as_python_reads_them_or_refused(tmp_path):
    rng, accepted = random.Random(0), 0
    for _ in range(500):
        body = list("1 2 -1.5e-3\n2\t1  4.\n\n2 2 0.5E+2 ")
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(body))
            body[at : at + rng.randint(0, 1)] = rng.choice([*"12.eE+- \nx", ""])
        text = "".join(body)
        try:
            found = read_matrix(save(tmp_path, f"matrix coordinate real general\n99 99 3\n{text}"))
        except QLSPError:
            continue
        rows, cols, values = np.loadtxt(text.split("\n")).T
        wanted = scipy.sparse.coo_array((values, np.int32([rows, cols]) - 1), shape=(99, 99))
        assert (found != wanted).nnz == 0, text
        accepted += 1
    assert accepted > 50


@pytest.mark.parametrize("spelling", [(".", "."), (".", ","), ("E", "D"), ("\n7", "\n% note\n7")])
def test_long_files_in_any_spelling(tmp_path, spelling):
    matrix = scipy.sparse.random_array((80, 80), density=0.8, random_state=0)
    text = market(matrix).decode().replace(*spelling)
    (path := tmp_path / "m.mtx").write_text(text)
    assert (read_matrix(path) != matrix).nnz == 0
    path.write_text(text.rstrip() + "x")
    with pytest.raises(QLSPError, match=f"line {len(text.splitlines())}: .*x' is not"):
        read_matrix(path)
