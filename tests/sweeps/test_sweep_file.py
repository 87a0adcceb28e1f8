"""A sweep's file survives crashes, is never mixed up with another, and stays readable."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from qiskit_qlsp import QLSPError, QLSPWarning, read_sweep, sweep
from qiskit_qlsp.sweeps.file import FORMAT_VERSION
from qiskit_qlsp.sweeps.point import VERSION
from tests.helpers import relative_error

# Written in format 1. Never regenerate it: later versions must go on reading it as it is.
VERSION_1 = Path(__file__).parent / "data" / "sweep-v1.jsonl"
A = sp.csr_array([[2.0, 1.0], [0.5, 3.0]])
SIDES = {"real": [1, -1], "short": [1], "complex": [1j, 2]}
AXES = {"b": SIDES, "tol": 1e-3}
GOOD_AXES = AXES | {"b": {name: SIDES[name] for name in ("real", "complex")}}

pytestmark = pytest.mark.filterwarnings("ignore:.*are not from version")


@pytest.fixture
def path(tmp_path):
    return shutil.copy(VERSION_1, tmp_path / "sweep.jsonl")


def assert_solved(result):
    solved = {p.parameters["b"]: p.values["x"] for p in result.points if p.error is None}
    assert set(solved) == {"real", "complex"}
    assert not np.iscomplexobj(solved["real"])
    for name, x in solved.items():
        assert relative_error(x, np.linalg.solve(A.toarray(), SIDES[name])) <= 1e-3


def test_version_1_is_read_and_resumed(path):
    saved = read_sweep(path)
    assert (saved.task, saved.axes) == ("solve", ("b", "tol"))
    assert "shapes do not match" in saved.failed[0].error
    assert_solved(saved)
    result = sweep(A, {"tol": 1e-3, "b": SIDES | {"short": [1, 0]}}, path=path)
    assert (result.reused, result.failed) == (2, ())
    assert path.read_bytes().startswith(VERSION_1.read_bytes())


def test_a_file_cut_anywhere_keeps_its_whole_lines(path):
    whole = VERSION_1.read_bytes()
    ends = [place for place, byte in enumerate(whole) if byte == ord("\n")]
    for length in [*range(ends[0], len(whole), 7), *ends]:
        path.write_bytes(whole[:length])
        assert len(read_sweep(path).points) == whole[: length + 1].count(b"\n") - 1


@pytest.mark.parametrize(
    ("end", "tail", "reused"),
    [(0, b"", 0), (9, b"", 0), (60, b"", 0), (-30, b"", 1), (-30, b"\0" * 9, 1), (-1, b"", 2)],
)
def test_a_torn_file_resumes_and_is_whole_again(path, end, tail, reused):
    path.write_bytes(VERSION_1.read_bytes()[:end] + tail)
    axes = GOOD_AXES | {"tol": [1e-3, 1e-4]}
    assert sweep(A, axes, path=path).reused == reused
    assert all(map(json.loads, path.read_text().splitlines()))
    assert sweep(A, axes, path=path).reused == 4


@pytest.mark.parametrize(
    "resave",
    [
        lambda data: b"\xef\xbb\xbf" + data,
        lambda data: data.replace(b"\n", b"\r\n"),
        lambda data: data.replace(b"\n", b"\n\n"),
        lambda data: data + data,
    ],
)
def test_an_editors_changes_and_joined_files_do_no_harm(path, resave):
    path.write_bytes(resave(path.read_bytes()))
    assert_solved(sweep(A, GOOD_AXES, path=path))
    assert len(read_sweep(path).points) == 3


@pytest.mark.parametrize(
    ("matrix", "axes", "task"),
    [
        (A * 1.000001, AXES, "solve"),
        (A, AXES | {"b": {"real": [1, 1]}}, "solve"),
        (A, AXES | {"method": "qsvt"}, "solve"),
        (A, AXES | {"backend": "heron"}, "estimate"),
    ],
)
def test_another_sweep_is_refused(path, matrix, axes, task):
    with pytest.raises(QLSPError, match="another sweep"):
        sweep(matrix, axes, task=task, path=path)
    assert path.read_bytes() == VERSION_1.read_bytes()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda d: d.replace(b'"format_version": 1', b'"format_version": 99'), "version 99"),
        (lambda d: d.replace(b'"solve"', b'"dance"'), "header is damaged"),
        (lambda d: d.replace(b'"attempts"', b'"atte', 1), "line 2 is damaged"),
        (lambda d: d.replace(b'"x": [', b'"x": ["a", ', 1), "line 2 is damaged"),
        (lambda d: d + d.replace(b'"inputs": "', b'"inputs": "0'), "mixes two sweeps"),
        (lambda d: d + b"my notes", "line 5 is damaged"),
        (lambda d: d.decode().encode("utf-16"), "UTF-8"),
        (lambda d: d.split(b"\n", 1)[1], "not a sweep file"),
        (lambda _: b"a year of notes, on one line", "not a sweep file"),
        (lambda _: b'{"x": [1, 2]}\n', "not a sweep file"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_and_left_alone(path, damage, cause):
    path.write_bytes(content := damage(path.read_bytes()))
    with pytest.raises(QLSPError, match=cause):
        sweep(A, AXES, path=path)
    assert path.read_bytes() == content


def test_points_from_another_release_warn(path):
    path.write_bytes(path.read_bytes().replace(f'"{VERSION}"'.encode(), b'"0.0.1"'))
    with pytest.warns(QLSPWarning, match="2 of 2 points are not from version"):
        assert_solved(sweep(A, GOOD_AXES, path=path))


def test_paths_that_cannot_be_used(tmp_path):
    with pytest.raises(QLSPError, match="holds no sweep"):
        read_sweep(tmp_path / "absent.jsonl")
    for path, cause in [(tmp_path, "not a file"), (tmp_path / "a" / "b", "written"), (3, "name")]:
        with pytest.raises(QLSPError, match=cause):
            sweep(A, AXES, path=path, progress=pytest.fail)


def test_a_new_file_names_its_version(tmp_path):
    assert_solved(sweep(A, GOOD_AXES, path=(path := tmp_path / "new.jsonl")))
    header = json.loads(path.read_text().splitlines()[0])
    assert header["format_version"] == FORMAT_VERSION
    assert_solved(read_sweep(path))
