"""Times our tensor trains against quimb's matrix product states, on 50 bits.

The first call of each operation is timed apart, since Numba may compile during it. Point
NUMBA_CACHE_DIR at an empty folder to see what a new installation pays.

Usage: python -m benchmarks.trains
"""

import importlib
import time

import numpy as np

from qiskit_qlsp.tensors.trains import Train

BITS, RANKS, CALLS = 50, (4, 16), 4


def milliseconds(call):
    start = time.process_time()
    call()
    return 1e3 * (time.process_time() - start)


def random_train(rank, rng):
    bonds = [1, *[rank] * (BITS - 1), 1]
    return Train(rng.normal(size=(bonds[k], 2, bonds[k + 1])) / rank**0.5 for k in range(BITS))


def as_quimb(train):
    from quimb.tensor import MatrixProductState

    first, *middle, last = train.cores
    return MatrixProductState([first[0], *middle, last[..., 0]], shape="lpr")


def operations(rank):
    """Return each operation as we do it, and as quimb does."""
    rng = np.random.default_rng(0)
    a, b = random_train(rank, rng), random_train(rank, rng)
    total, indices = a + b, rng.integers(2**BITS, size=20)
    A, B, TOTAL = map(as_quimb, (a, b, total))
    states = (indices[:, None] >> np.arange(BITS) & 1).tolist()
    return {
        "add": (lambda: a + b, lambda: A + B),
        "dot": (lambda: a.dot(b), lambda: A.H @ B),
        "norm": (lambda: Train(a.cores).norm, A.norm),
        "canonical": (a.canonical, A.left_canonicalize),
        "round": (
            lambda: total.rounded(1e-10),
            lambda: TOTAL.copy().compress(cutoff=1e-20, cutoff_mode="rsum2"),
        ),
        "20 entries": (lambda: a.at(indices), lambda: [*map(A.amplitude, states)]),
    }


def main():
    print(
        f"Importing quimb: {milliseconds(lambda: importlib.import_module('quimb.tensor')):.0f} ms"
    )
    print("rank  operation   ours: first, best   quimb: first, best (ms)")
    for rank in RANKS:
        for name, calls in operations(rank).items():
            times = [[milliseconds(call) for _ in range(CALLS)] for call in calls]
            print(f"{rank:4}  {name:10}", *(f"{each[0]:10.2f} {min(each):8.2f}" for each in times))


if __name__ == "__main__":
    main()
