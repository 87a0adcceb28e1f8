import tarfile

import numpy as np
import pytest
import scipy.sparse

from qiskit_qlsp import QLSPError
from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.io import limits, read_matrix, read_vector
from tests.io.samples import A, B, collection, market, tar


@pytest.mark.parametrize("form", [tarfile.GNU_FORMAT, tarfile.PAX_FORMAT])
@pytest.mark.parametrize("stem", ["p", "cage_b", "long" * 30])
def test_a_problem_as_downloaded(tmp_path, form, stem):
    extras = {f"{stem}/._{stem}.mtx": b"\0\5", "A.mtx": "elsewhere.mtx"}
    (path := tmp_path / "p.tar.gz").write_bytes(tar(collection(stem) | extras, format=form))
    np.testing.assert_array_equal(read_matrix(path).toarray(), A)
    np.testing.assert_array_equal(read_vector(path), B)
    np.testing.assert_array_equal(read_vector(f"{path}:x"), -B)
    np.testing.assert_array_equal(read_matrix(path, name=f"{stem}_coord.mtx"), A[:, :2])
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("read", "data", "message"),
    [
        (
            read_vector,
            tar({"p.mtx": market(scipy.sparse.coo_array(A)), "p_x.mtx": market(B[:, None])}),
            "no single vector. Its files: p.mtx, p_x.mtx",
        ),
        (read_matrix, tar(collection("p") | collection("other")), "no single matrix"),
        (read_matrix, tar(collection(), "w")[:550], "read as a tar archive.*cut short"),
        (read_matrix, tar(collection(), "w")[:1024], "read as a tar archive"),
        (read_matrix, tar({"p/p.mtx": market(A) + b"x"}), "p.tar:p/p.mtx, line 13"),
        (read_matrix, tar({"p/p.rb": b"title\n1 2 3"}), "no Harwell-Boeing header"),
    ],
    ids=["no b", "two problems", "cut", "cut between", "bad member", "other format"],
)
def test_refusals(tmp_path, read, data, message):
    (tmp_path / "p.tar").write_bytes(data)
    with pytest.raises(QLSPError, match=message):
        read(tmp_path / "p.tar")


def test_archives_are_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 2000)
    (tmp_path / "p.tgz").write_bytes(tar(collection()))
    with pytest.raises(LimitError):
        read_matrix(tmp_path / "p.tgz")
