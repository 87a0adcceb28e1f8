"""Counts the Toffoli gates of our block encodings and of Qualtran's, on the same stencils.

`make peers` runs this after the other measurements, and `make toffolis` runs it alone.
"""

import functools
import itertools
import math
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
import scipy.sparse
from qualtran import QUInt
from qualtran.bloqs.arithmetic import AddK
from qualtran.bloqs.basic_gates import Identity
from qualtran.bloqs.block_encoding import LinearCombination, TensorProduct, Unitary
from qualtran.resource_counting import QECGatesCost, get_cost_value

from qiskit_qlsp import block_encode
from qiskit_qlsp.costs.t_counting import t_gates_of_logic
from qiskit_qlsp.gates.steps import circuit_of
from qiskit_qlsp.operators import GridMatrix
from qiskit_qlsp.transpiler.clifford_t.budget import T_GATE, tally
from qiskit_qlsp.transpiler.clifford_t.planning import planned
from qiskit_qlsp.transpiler.clifford_t.writing import default_ancillas

from ..measuring import markdown, write_table

ERROR = 1e-3
BITS = (10, 30)
_STORED = 11


class Stencil(NamedTuple):
    """The same line on each axis, as its weights by offset."""

    title: str
    line: dict[int, float]
    axes: int = 1
    is_periodic: bool = False


_SECOND = {-1: -1.0, 0: 2.0, 1: -1.0}
STENCILS = (
    Stencil("Laplacian, periodic", _SECOND, is_periodic=True),
    Stencil("Laplacian", _SECOND),
    Stencil("upwind step", {-1: -0.7, 0: 1.7}),
    Stencil("fourth order", {-2: 1.0, -1: -16.0, 0: 30.0, 1: -16.0, 2: 1.0}),
    Stencil("2D Laplacian, periodic", _SECOND, 2, True),
    Stencil("2D Laplacian", _SECOND, 2),
    Stencil("3D Laplacian", _SECOND, 3),
)


def ours(stencil: Stencil, bits: int) -> tuple[float, int, int]:
    """Return alpha, the Toffoli gates and the rotations. Any other four T gates count as one."""
    wraps = (0, _STORED, -_STORED) if stencil.is_periodic else (0,)
    line = sum(w * np.eye(_STORED, k=k + wrap) for k, w in stencil.line.items() for wrap in wraps)
    stored = functools.reduce(scipy.sparse.kronsum, [line] * stencil.axes)
    gate = block_encode(
        GridMatrix(stored, [2**bits] * stencil.axes, stored_grid=[_STORED] * stencil.axes)
    )
    circuit = circuit_of(gate)
    block = planned(circuit, ERROR, default_ancillas(circuit))
    uses, _ = tally(block)
    return gate.alpha, math.ceil(t_gates_of_logic(block) / 4), uses.total() - uses[T_GATE]


def qualtrans(stencil: Stencil, bits: int) -> tuple[float, int, int, int]:
    """Return alpha, and the Toffoli gates of the whole, of SELECT and of an adder for each axis."""
    width = bits + (not stencil.is_periodic)  # One more bit, post-selected, flags an overflow.

    def shift(axis: int, offset: int):
        factors = [Unitary(Identity(width))] * stencil.axes
        if offset:
            factors[axis] = Unitary(AddK(QUInt(width), offset % 2**width))
        return TensorProduct(tuple(factors))

    terms = {shift(0, 0): stencil.axes * stencil.line[0]}
    for axis, (offset, weight) in itertools.product(range(stencil.axes), stencil.line.items()):
        terms |= {shift(axis, offset): weight} if offset else {}
    sums = (LinearCombination(tuple(terms), tuple(terms.values()), mu) for mu in range(1, 30))
    best = next(each for each in sums if _error_of_weights(each) <= ERROR)
    adders = stencil.axes * _toffolis(AddK(QUInt(width), 1).controlled())
    return best.alpha, _toffolis(best), _toffolis(best.select), adders


def _error_of_weights(combination: LinearCombination) -> float:
    """The distance of the weights that alias sampling gives from those wanted, in the 1-norm."""
    sampling = combination.prepare.prepare
    kept = sampling.keep / 2**sampling.mu
    found = (kept + np.bincount(sampling.alt, 1 - kept, len(kept))) / len(kept)
    return float(abs(found - combination.rescaled_lambd).sum())


def _toffolis(bloq) -> int:
    counts = get_cost_value(bloq, QECGatesCost())
    return counts.toffoli + counts.cswap + counts.and_bloq + math.ceil(counts.t / 4)


def main() -> None:
    rows = []
    for stencil, bits in itertools.product(STENCILS, BITS):
        alpha, toffolis, rotations = ours(stencil, bits)
        their_alpha, *theirs = qualtrans(stencil, bits)
        figures = f"{alpha:g} / {their_alpha:g}", f"{toffolis} + {rotations} R", *theirs
        rows.append([stencil.title, bits, *figures])
    headers = ["stencil", "qubits per axis", "α, ours / Qualtran", "ours", "Qualtran"]
    headers += ["its SELECT alone", "one of its adders per axis"]
    versions = ", ".join(f"{name} {version(name)}" for name in ("qiskit-qlsp", "qualtran"))
    write_table("toffolis", "make peers", markdown(headers, rows), f"{versions}.")


if __name__ == "__main__":
    main()
