"""The inverse on one line, as a convolution with its Green's function."""

from __future__ import annotations

import bisect
import contextlib
import math
from dataclasses import dataclass

from qiskit.circuit.library import PhaseGate

from qiskit_qlsp import shares
from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.gates import BlockEncodingGate
from qiskit_qlsp.gates.algebra.sum import SumEncoding
from qiskit_qlsp.gates.encodings.convolution import ConvolutionEncoding, OuterProductEncoding
from qiskit_qlsp.gates.encodings.ring_gradient import folding_steps
from qiskit_qlsp.gates.loading.rotations import range_rotation_steps
from qiskit_qlsp.gates.steps import Step, inverted, placed
from qiskit_qlsp.methods.direct.one_query import one_query
from qiskit_qlsp.methods.inverse import Accuracy, Inverse
from qiskit_qlsp.methods.layout import Loader
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.methods.ring_layout import RingLayout
from qiskit_qlsp.operators.kernels import Kernel, line_kernel, ring_kernel
from qiskit_qlsp.operators.resolution import ring_of
from qiskit_qlsp.operators.separable import Line, Separable
from qiskit_qlsp.operators.system import System
from qiskit_qlsp.tensors.arrays import Compressed, GridArray, Stored
from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.validation import Array

from .one_query import OneQuery

_LEAST_BITS, _TRIALS = 3, 4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ByConvolution(OneQuery):
    """``A⁻¹ = Σ_k G(k) Sᵏ + Σ_a |u_a⟩⟨v_a|``, from the two roots of the stencil.

    On a ring, or between mirrors, the convolution is all. For a smooth b the same is done for the
    equation on wider cells, and the low bits get Hadamards. The depth is linear in the bits, and
    so in ``log(1 / tol)``. See ``ConvolutionEncoding`` for the circuit.

    Attributes:
        kernel: The Green's function, on the wider cells if there are any.
        line: The stencil, on the given cells.
        rounding: The relative error to which the means of a smooth b are compressed.
    """

    kernel: Kernel
    line: Line
    rounding: float

    def load(self, rhs: GridArray) -> Loader:
        """Load b, or its means over the wider cells."""
        if self.suits_any_rhs:
            return super().load(rhs)
        blocks = RingLayout.on(self.layout.rings)
        return self.layout.on_top_bits(blocks, blocks.place_train(self._loaded(rhs.train), 0.0))

    def emulate(self, rhs: GridArray) -> GridArray:
        """Convolve b with the kernel."""

        def of_entries(entries: Array) -> GridArray:
            return Stored(self.kernel.applied_to_entries(entries))

        def of_train(train: Train) -> GridArray:
            try:
                coarse = self.kernel.applied(self._loaded(train))
            except NotApplicableError:
                return of_entries(rhs.entries)
            return Compressed(_spread(coarse, self.layout.low_bits[0], self.line.points), rhs.space)

        return rhs.either(of_entries, of_train)

    def _loaded(self, values: Train) -> Train:
        if not (low_bits := self.layout.low_bits[0]):
            return values
        return _means(values, self.line, low_bits, *self.line.end_weights).rounded(self.rounding)

    def qubit_order(self, num_qubits: int) -> list[int]:
        """Put the flat bits first, and then each bit beside the kernel's bit for it."""
        low, core = self.layout.low_bits[0], self.core
        added = [*range(low, low + self.kernel.left.num_bits)]
        kernel = range(added[-1] + 1, added[-1] + 1 + len(added))
        pairs = (qubit for pair in zip(added, kernel, strict=True) for qubit in pair)
        chain = [*range(low), num_qubits - core.num_scratch_qubits, *pairs]
        return [*chain, *(q for q in range(core.num_matrix_qubits, num_qubits) if q not in chain)]


def inverses(system: System, options: SolverOptions) -> list[Inverse]:
    """Return the design for any b, and the one on the fewest bits for a smooth b."""
    form, rhs = system.separable, system.rhs
    if len(form.lines) > 1:
        raise NotApplicableError("only a single line has a Green's function in closed form")
    exact = _cheaper_kernel(form.lines[0], form.shift, 0.0, is_exact=True)
    found = [_inverse(form, exact, options.tol)]
    # A short b is loaded whole, which is as cheap as its means.
    if rhs.is_readable and not rhs.is_zero and rhs.is_compressed:
        with contextlib.suppress(NotApplicableError):
            found.append(_for_smooth(form, rhs, options))
    return found


def _for_smooth(form: Separable, rhs: GridArray, options: SolverOptions) -> Inverse:
    """Start from the bits that a piecewise constant x needs, and add more until tol holds."""
    (line,), values, tol = form.lines, rhs.train, options.polynomial_tol
    full = line_kernel(line, form.shift, 0.0)
    response = full.applied(values).rounded(1e-13)
    allowed = tol * response.norm - rhs.error * values.norm * full.alpha
    rounding = shares.KERNEL * tol * response.norm / (full.alpha * values.norm)

    def misfit(coarse: Train, low_bits: int) -> float:
        return (response - _spread(coarse, low_bits, line.points)).norm

    def is_too_coarse(bits: int) -> bool:
        return misfit(_means(response, line, bits, 1.0, 1.0), bits) > shares.COARSE * allowed

    trials = range(1, qubits_for(line.points - 1) - _LEAST_BITS + 1)
    most = bisect.bisect(trials, False, key=is_too_coarse)
    for low_bits in range(most, max(most - _TRIALS, 0), -1):
        coarse = line.coarsened(2.0**low_bits, ring_of(line, low_bits).count)
        kernel = _cheaper_kernel(coarse, form.shift, rounding, is_exact=False)
        means = _means(values, line, low_bits, *line.end_weights).rounded(rounding)
        if misfit(kernel.applied(means), low_bits) <= allowed:
            return _inverse(form, kernel, options.tol, low_bits, rounding)
    raise NotApplicableError("b is too rough to leave bits out")


def _inverse(
    form: Separable, kernel: Kernel, tol: float, low_bits: int = 0, rounding: float = 0.0
) -> Inverse:
    (line,) = form.lines
    may_fill_padding = not low_bits and line.points < 2**kernel.bits and kernel.ring is None
    core = _widened(kernel, low_bits, line.points if may_fill_padding else None)
    taking_part = f"for a smooth b: {kernel.bits} bits" if low_bits else "for any b"
    queries = one_query(core, form)
    return ByConvolution(
        method="direct",
        description=f"convolution with the Green's function, {taking_part}",
        layout=RingLayout.of([line], [low_bits], plain=[0] * (kernel.ring is None)),
        core=core,
        factor=core.alpha,
        peak=kernel.norm / core.alpha,
        queries=queries,
        # A piecewise constant x has jumps, which A's largest singular values magnify.
        accuracy=Accuracy(tol, leak=1e-13, residual_gain=queries.kappa if low_bits else 1.0),
        suits_any_rhs=not low_bits,
        sized_on=line.points if low_bits else 0,
        kernel=kernel,
        line=line,
        rounding=rounding,
    )


def _cheaper_kernel(line: Line, shift: complex, rounding: float, *, is_exact: bool) -> Kernel:
    with contextlib.suppress(NotApplicableError):
        return ring_kernel(line, shift, rounding, is_exact=is_exact)
    return line_kernel(line, shift, rounding)


def _widened(kernel: Kernel, low_bits: int, points: int | None) -> BlockEncodingGate:
    """Return the kernel's encoding above the flat bits. Padding past ``points`` is flagged."""
    inner: BlockEncodingGate = ConvolutionEncoding(kernel.left, kernel.right, kernel.bits)
    if kernel.corrections:
        inner = SumEncoding([inner, *(OuterProductEncoding(*pair) for pair in kernel.corrections)])
    register, flags = range(low_bits, low_bits + kernel.bits), inner.num_flag_qubits + bool(points)
    steps = [inner.on(register, register.stop, register.stop + flags)]
    if points:
        edges, flag = [0, points, 2**kernel.bits], register.stop + flags - 1
        steps[:0] = range_rotation_steps(edges, [0, math.pi], register, flag, from_zero=True)
    if ring := kernel.ring:
        # These phases make a twisted ring a periodic one.
        angles = [math.pi * 2**bit / ring.sites for bit in range(ring.ring_bits * ring.is_twisted)]
        twist = [
            Step(PhaseGate(angle), (qubit,)) for angle, qubit in zip(angles, register, strict=False)
        ]
        steps = [*twist, *steps, *inverted(twist), *placed(folding_steps([ring]), register)]
    return StepsEncoding(steps, inner.alpha, register.stop, flags, inner.num_scratch_qubits)


class StepsEncoding(BlockEncodingGate):
    """An encoding by given steps."""

    def __init__(
        self, steps: list[Step], alpha: float, bits: int, flags: int, scratch: int
    ) -> None:
        self._declare(alpha, (2**bits, 2**bits), bits, flags, scratch, label="A⁻¹")
        self._given_steps = steps


def _means(values: Train, line: Line, low_bits: int, first: complex, last: complex) -> Train:
    """Average over blocks of points, with these weights on the line's ends."""
    for point, weight in ((0, first), (line.points - 1, last)):
        if weight != 1:
            values = values + (weight - 1) * values.at([point]).item() * Train.basis(
                values.num_bits, point
            )
    means = values.contracted(range(low_bits), [0.5, 0.5])
    if line.ring and line.ring.boundary_nodes == 2:  # Its last point joins the last block.
        top = means.num_bits - 1
        final: complex = values.at([line.points - 1]).item() / 2**low_bits
        return means.contracted([top], [1, 0]) + Train.basis(top, 2**top - 1) * final
    return means


def _spread(coarse: Train, low_bits: int, points: int) -> Train:
    """Return the fine vector that is constant on each block."""
    fine, bits = coarse.kron(Train.constant(low_bits)) if low_bits else coarse, qubits_for(points)
    if fine.num_bits < bits:
        last: complex = coarse.at([2**coarse.num_bits - 1]).item()
        return Train.basis(1, 0).kron(fine) + last * Train.basis(bits, points - 1)
    return fine * Train.indicator(bits, 0, points)
