"""What inverses share whose core encodes A⁻¹ itself, and is used once."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qiskit_qlsp import qsp, timing
from qiskit_qlsp.bits import Cube
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.gates import BlockEncodingGate
from qiskit_qlsp.gates.arithmetic.shift_plan import axis_registers
from qiskit_qlsp.methods.inverse import Inverse, Queries
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.methods.ring_layout import RingLayout
from qiskit_qlsp.operators import SingularBound
from qiskit_qlsp.operators.separable import Separable
from qiskit_qlsp.tensors.arrays import GridArray
from qiskit_qlsp.validation import MAX_STORED_SIZE, Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OneQuery(Inverse):
    """An inverse on rings, whose solution has a closed form at any size."""

    layout: RingLayout
    emulates_at_any_size = True

    @property
    def flat_qubits(self) -> list[int]:
        """The bits below each ring."""
        pairs = zip(axis_registers(self.layout.axis_qubits), self.layout.low_bits, strict=True)
        return [qubit for register, low in pairs for qubit in register[:low]]

    def success_states(self, rhs: GridArray) -> Array | list[Cube] | None:
        """Folding and interpolation may leave weight on states that hold no unknown."""
        return self.layout.unknown_states()

    @property
    def emulation_seconds(self) -> float:
        """A few passes over the unknowns."""
        size = self.layout.shape[1]
        return timing.LISTING.of(size) if size <= MAX_STORED_SIZE else math.inf


def one_query(core: BlockEncodingGate, form: Separable, rank: int | None = None) -> Queries:
    """Describe the single use of an encoding of the inverse of a sum of lines."""
    bound = SingularBound(1 / core.alpha, "the subnormalisation of the inverse", rank=rank)
    return Queries(core, 1, max(form.norm_bound() * core.alpha, 1.0), bound, qsp.Polynomial([0, 1]))


def require_free_encoding(options: SolverOptions) -> None:
    """Refuse the options that only a method can honour which queries an encoding of A."""
    if options.kappa or options.cutoff or options.encoding not in ("auto", "sparse"):
        raise NotApplicableError("it has its own encoding, and takes no kappa or cutoff")
    if options.method == "auto" and options.encoding != "auto":
        raise NotApplicableError("it does not query the given encoding")
