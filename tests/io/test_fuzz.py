"""Mutated samples give a value or a QLSPError, in bounded memory and with no hang.

QLSP_FUZZ sets the mutations of each sample, and QLSP_FUZZ_SEED chooses others. See ``make fuzz``.
"""

import faulthandler
import gzip
import os
import random
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from qiskit_qlsp import QLSPError, QLSPWarning, read_problem, read_sweep
from qiskit_qlsp.io import read_matrix, read_vector, tables
from qiskit_qlsp.io.expressions import Expression
from tests.io import test_harwell_boeing as harwell_boeing
from tests.io.samples import A, B, cavity_matrix, cavity_vector, collection, market, tar, written

TRIALS = int(os.environ.get("QLSP_FUZZ", "40"))
SEED = os.environ.get("QLSP_FUZZ_SEED", "0")
ROOT = Path(__file__).parents[2]
SPARSE = scipy.sparse.csc_array(A)
WORDS = [
    *b"""0 -1 1e308 1e999 1e-320 nan inf 2j 1,5 16777216 4294967296 true null [] {} [[]] "" "x"
    "1/0" "2j" "9^9^9" "t" [1,[2]] **** # % , ; " ( ) [ ] { } = . - e ^ \\ index row col""".split(),
    *(b"", b" ", b"\t", b"\n", b"\r", b"\0", b"\xff", b"9" * 400, b"9" * 5000, b"[" * 2000),
    *(word.encode() for word in ("²", "٣", "−", "\u2028", "\\ud800")),
]
FIELDS = [bytes(8), b"\xff" * 8, b"\xff\xff\xff\x7f", b"\0\0\0\1", b"\0\0\x10\0", b"\x0e\0\0\0"]


def matrix(path):
    assert np.isfinite(scipy.sparse.coo_array(read_matrix(path)).data).all()


def vector(path):
    assert np.isfinite(read_vector(path)).all()


def formula(path):
    function = Expression(path.read_bytes().decode(errors="replace"), ["x"], where=path.name)
    assert np.isfinite(function(*[B] * len(function.variables))).all()


def sweep(path):
    assert read_sweep(path).summary()


def mat(**options):
    variables = {"P": {"A": SPARSE, "t": "hi"}} if "format" not in options else {"A": SPARSE}
    # The header holds the time of writing.
    data = written(scipy.io.savemat, variables | {"b": B}, **options)
    return data if "format" in options else b"MATLAB 5.0".ljust(116) + data[116:]


SAMPLES = {
    "general.mtx": (matrix, market(SPARSE)),
    "hermitian.mtx": (matrix, market(scipy.sparse.coo_array(1j * (A - A.T)), symmetry="hermitian")),
    "pattern.mtx": (matrix, market(SPARSE, field="pattern")),
    "array.mtx": (matrix, market(A + A.T)),
    "A.csa": (
        matrix,
        harwell_boeing.text(
            "CSA", harwell_boeing.COMPLEX, "(4F4.1)", "10.0-2.5\n 1.0 0.0"
        ).encode(),
    ),
    "v4.mat": (matrix, mat(format="4")),
    "v5.mat": (matrix, mat()),
    "v7.mat": (matrix, mat(do_compression=True)),
    "dense.npy": (matrix, written(np.save, A)),
    "sparse.npz": (matrix, written(scipy.sparse.save_npz, SPARSE, compressed=False)),
    "cavity.mat": (matrix, cavity_matrix(A)),
    "cavity.rhs": (vector, cavity_vector(B)),
    "problem.tar": (matrix, tar(collection(), "w").rstrip(b"\0") + bytes(1024)),
    "table.csv.gz": (matrix, gzip.compress(written(np.savetxt, A), mtime=0)),
    "indexed.csv": (matrix, b'Title\n\n"",a,b,note\n0,1.5,-2,new\n1,3e2,1+2i,old\n'),
    "german.csv": (matrix, b"sep=;\nname;a;b\nx;1,5;-2\ny;1.000,5;4\n"),
    "triplets.txt": (matrix, b"# row col value\n1 1 2.5\n1 2 -1\n2 1 -1\n2 2 4\n2 2 1\n"),
    "long.txt": (matrix, written(np.savetxt, np.tile(A, (12, 1)), fmt="%g")),
    "long.mtx": (vector, market(np.tile(B, 40)[:, None]).replace(b".", b",")),
    "load.csv": (vector, b'Report\n""\nload\n1,5\n-2\n3,25\n'),
    "formula.txt": (formula, b"where(0 < x < 2 or x > 1, sin(pi * x)^2, -max(x, 1e-3)) / (1 + 2j)"),
    "sweep.jsonl": (sweep, (ROOT / "tests/sweeps/data/sweep-v1.jsonl").read_bytes()),
    **{
        path.name: (read_problem, re.sub(rb"(?m)^#.*\n", b"", path.read_bytes()))
        for path in sorted(ROOT.glob("examples/problems/*.toml"))
    },
}


def mutated(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, kind = rng.randrange(len(data) + 1), rng.randrange(7)
        end, new = at, rng.choice(WORDS)
        if kind == 0:
            end, new = at + 1, bytes([rng.randrange(rng.choice([20, 256]))])
        elif kind == 1:
            end, new = at + rng.choice([1, 8, len(data)]), b""
        elif kind == 2:
            new = data[rng.randrange(len(data) + 1) :][: rng.choice([1, 8, 80])]
        elif kind > 3 and b"\0" in data:
            at, new = at - at % 4, rng.choice(FIELDS)
            end = at + len(new)
        elif kind > 3 and (values := list(re.finditer(rb'"[^"\n]*"|[\w.+-]+|\[.*?\]', data))):
            at, end = rng.choice(values).span()
        data = data[:at] + new + data[end:]
    return data


@pytest.fixture
def bounded():
    """Allow 2 GiB more than is in use, so that a claim that is believed raises MemoryError."""
    if sys.platform != "linux":
        yield
        return
    import resource

    before = resource.getrlimit(resource.RLIMIT_AS)
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    if before[0] == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_AS, (used + 2**31, before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_AS, before)


@pytest.mark.usefixtures("bounded")
@pytest.mark.parametrize("name", SAMPLES)
def test_mutations_give_a_value_or_a_message(tmp_path, monkeypatch, name):
    monkeypatch.setattr(tables, "_LAYOUT_LINES", 8)
    (read, sample), path, refusals = SAMPLES[name], tmp_path / name, []
    path.write_bytes(sample)
    read(path)
    for trial in range(TRIALS):
        path.write_bytes(data := mutated(sample, random.Random(f"{SEED} {name} {trial}")))
        faulthandler.dump_traceback_later(60, exit=True, file=sys.__stderr__)
        try:
            with warnings.catch_warnings(action="error"):
                warnings.simplefilter("ignore", QLSPWarning)
                if read is read_problem:  # NumPy may warn of an equation that overflows.
                    warnings.simplefilter("ignore", RuntimeWarning)
                read(path)
        except QLSPError as error:
            refusals.append(error)
        except Exception as error:
            error.add_note(f"Trial {trial}: {data!r:.2000}")
            raise
        finally:
            faulthandler.cancel_dump_traceback_later()
    assert refusals
    assert [error for error in refusals if name not in str(error)] == []
    if not name.endswith((".npy", ".npz")):  # NumPy only reserves what a header claims.
        assert not any(isinstance(error.__cause__, MemoryError) for error in refusals)
