import io
import pickle
import struct
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from qiskit_qlsp import QLSPError
from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.io import limits, read_matrix, read_vector
from tests.io.samples import cavity_matrix, cavity_vector, written

A = np.array([[1.5, 0, 2j], [0, -3, 0]])
B = np.array([4.0, 5.0])


@pytest.mark.parametrize("dtype", ["?", "u1", ">i4", "f2", "f4", ">f8", "c8"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_npy_of_any_type_comes_back_in_double_precision(tmp_path, dtype, order):
    matrix = np.random.default_rng(0).integers(0, 5, (3, 4)).astype(dtype, order=order)
    np.save(tmp_path / "m.npy", matrix)
    found = read_matrix(tmp_path / "m.npy")
    np.testing.assert_array_equal(found, matrix)
    assert found.dtype == (complex if dtype == "c8" else float)
    assert found.flags.writeable


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_sparse_npz(tmp_path, layout):
    scipy.sparse.save_npz(tmp_path / "m.npz", scipy.sparse.coo_array(A).asformat(layout))
    np.testing.assert_array_equal(read_matrix(tmp_path / "m.npz").toarray(), A)


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_mat_with_a_sparse_system(tmp_path, options):
    path = tmp_path / "s.mat"
    scipy.io.savemat(path, {"K": scipy.sparse.csc_array(A), "f": B, "n": 2, "s": "hi"}, **options)
    np.testing.assert_array_equal(read_matrix(path).toarray(), A)
    np.testing.assert_array_equal(read_vector(path), B)


def test_mat_with_a_structure(tmp_path):
    notes = np.array(["one", 2], dtype=object)
    scipy.io.savemat(tmp_path / "s.mat", {"Problem": {"A": A, "Z": A.T, "b": B, "notes": notes}})
    np.testing.assert_array_equal(read_matrix(tmp_path / "s.mat"), A)
    np.testing.assert_array_equal(read_matrix(tmp_path / "s.mat:Problem.Z"), A.T)
    np.testing.assert_array_equal(read_vector(tmp_path / "s.mat"), B)


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_choosing_a_variable(tmp_path, suffix):
    path, arrays = tmp_path / f"s{suffix}", {"K": A, "M": 2 * A, "x": -B, "b": B}
    if suffix == ".mat":
        scipy.io.savemat(path, arrays)
    else:
        np.savez(path, **arrays)
    np.testing.assert_array_equal(read_matrix(path, name="M"), 2 * A)
    np.testing.assert_array_equal(read_vector(f"{path}:x"), -B)
    np.testing.assert_array_equal(read_vector(path), B)
    with pytest.raises(QLSPError, match=r"no single matrix.*K \(2, 3\), M"):
        read_matrix(path)
    with pytest.raises(QLSPError, match="no variable 'Q'"):
        read_matrix(path, name="Q")


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a file was unpickled",)


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap()], dtype=object)
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "b.npz", A=trap, b=B)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(Trap()))
    for name, cause in [("a.npy", "pickle"), ("b.npz", "pickled"), ("c.npy", "not a .npy")]:
        with pytest.raises(QLSPError, match=cause):
            read_matrix(tmp_path / name)
    np.testing.assert_array_equal(read_vector(tmp_path / "b.npz"), B)


def test_huge_claims_are_refused(tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, claim)
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "b.npz", "w") as archive:
        archive.writestr("A.npy", header.getvalue())
    scipy.sparse.save_npz(tmp_path / "c.npz", scipy.sparse.coo_array((10**12, 10**12)))
    for version in "45":
        path = tmp_path / f"v{version}.mat"
        scipy.io.savemat(path, {"A": np.ones((3, 7))}, format=version)
        sizes = struct.pack("=ii", 3, 7), struct.pack("=ii", 10**6, 10**6)
        path.write_bytes(path.read_bytes().replace(*sizes))
    for path in tmp_path.iterdir():
        with pytest.raises(QLSPError, match=r"claims a size|cannot be read as"):
            read_matrix(path)


def test_compressed_files_are_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 5000)
    np.savez_compressed(tmp_path / "a.npz", A=np.zeros((100, 100)))
    scipy.io.savemat(tmp_path / "a.mat", {"A": np.zeros((100, 100))}, do_compression=True)
    for path in tmp_path.iterdir():
        with pytest.raises(LimitError, match="unpacked"):
            read_matrix(path)


def test_sparse_indices_out_of_range(tmp_path):
    parts = {"data": [1.0], "indices": [10**6], "indptr": [0, 1, 1]}
    np.savez(tmp_path / "m.npz", format=b"csc", shape=(2, 2), **parts)
    with pytest.raises(QLSPError, match="cannot be read as"):
        read_matrix(tmp_path / "m.npz")


@pytest.mark.parametrize(
    ("array", "cause"),
    [(B, "two axes"), (np.zeros((0, 2)), "empty"), (np.nan * A, "NaN"), (np.array(["a"]), "text")],
)
def test_arrays_that_are_no_matrix(tmp_path, array, cause):
    np.save(tmp_path / "m.npy", array)
    with pytest.raises(QLSPError, match=cause):
        read_matrix(tmp_path / "m.npy")


def test_mat_version_7_3(tmp_path):
    (tmp_path / "m.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    with pytest.raises(QLSPError, match="-v7"):
        read_matrix(tmp_path / "m.mat")


@pytest.mark.parametrize(
    ("sound", "damaged"),
    [((5, 8, 0, 0), (5, 8, 2**13, 2**13)), ((9, 16), (14, 16))],
    ids=["size that loadmat would allocate", "type on which loadmat crashes"],
)
def test_damaged_tags_never_reach_scipy(tmp_path, sound, damaged):
    data = written(scipy.io.savemat, {"A": A, "b": B, "s": ""})
    (path := tmp_path / "a.mat").write_bytes(
        data.replace(np.int32(sound).tobytes(), np.int32(damaged).tobytes())
    )
    with pytest.raises(QLSPError, match="cannot be read as"):
        read_matrix(path)


def test_arrays_saved_one_after_another(tmp_path):
    (tmp_path / "a.npy").write_bytes(written(np.save, A) + written(np.save, B))
    with pytest.raises(QLSPError, match="several arrays"):
        read_matrix(tmp_path / "a.npy")


def test_a_stored_solution_is_no_right_hand_side(tmp_path):
    scipy.io.savemat(tmp_path / "s.mat", {"Problem": {"A": A, "x": B}})
    with pytest.raises(QLSPError, match="no single vector"):
        read_vector(tmp_path / "s.mat")


def test_binary_cavity_files(tmp_path):
    long = np.arange(0x8B1F) / 2  # Its length starts like gzip's signature.
    (tmp_path / "c.mat").write_bytes(cavity_matrix(A.real))
    (tmp_path / "c.rhs").write_bytes(cavity_vector(long))
    np.testing.assert_array_equal(read_matrix(tmp_path / "c.mat").toarray(), A.real)
    np.testing.assert_array_equal(read_vector(tmp_path / "c.rhs"), long)
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-8])
        with pytest.raises(QLSPError, match=r"read as a binary CFD file.*sizes call for"):
            read_vector(path)
