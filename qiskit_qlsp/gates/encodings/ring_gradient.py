"""The discrete gradient on rings, where it is one rotation per qubit of the frequency."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from qiskit.circuit.library import CXGate, CYGate, HGate, PhaseGate, RYGate, SdgGate, XGate, ZGate

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.gates.arithmetic.fourier import FourierGate
from qiskit_qlsp.gates.arithmetic.mirror_fold import MirrorFoldGate
from qiskit_qlsp.gates.arithmetic.shift_plan import axis_registers
from qiskit_qlsp.gates.block_encoding import BlockEncodingGate
from qiskit_qlsp.gates.loading.rotations import table_steps
from qiskit_qlsp.gates.loading.state import LoadStateGate
from qiskit_qlsp.gates.lowering import Lowering
from qiskit_qlsp.gates.steps import Step
from qiskit_qlsp.operators.separable import MirrorForm
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import Array


class RingGradientEncoding(BlockEncodingGate):
    """A tall C with ``C†C = Σ shares[a] sin²(θ_a / 2)``, diagonal in the frequencies.

    On a ring of N sites, frequency ``m`` has ``θ = 2π m / N``, plus ``π / N`` if the ring is
    antiperiodic. That is linear in the bits of ``m``, so each turns the flag by its own angle::

        m_0   ───────■──────────────────────────
        m_1   ───────┼─────────────■────────────
        flag  ──╡ Ry(2π/N) ╞──╡ Ry(4π/N) ╞──X───

    Qubits: a register per ring, the last lowest; a label that picks the axis; the flag.

    Source: Orsucci and Dunjko, arXiv:2101.11868, for inverting through a square root.
    """

    def __init__(self, form: MirrorForm) -> None:
        self.form = form
        bits = sum(ring.ring_bits for ring in form.rings)
        label_bits = qubits_for(len(form.rings))
        alpha = math.sqrt(abs(form.unit))
        self._declare(alpha, (2**bits, 2**bits), bits, label_bits + 1, 0, label="U_C")
        self._row_flags = (self.num_qubits - 1,)
        self._is_signal = label_bits == 0

    @cached_property
    def cost(self) -> float:
        """A controlled rotation and a move of the flag for each qubit."""
        return 3.0 * self.num_matrix_qubits * self.num_flag_qubits

    def _build(self) -> Iterable[Step]:
        *label, flag = range(self.num_matrix_qubits, self.num_qubits)
        rings = self.form.rings
        if label:
            yield Step(LoadStateGate(np.sqrt(self.form.shares), label="PREP"), tuple(label))
        offsets = np.full(2 ** len(label), np.nan)
        offsets[: len(rings)] = [math.pi / ring.sites * ring.is_twisted for ring in rings]
        yield from table_steps(offsets, label, flag)
        for axis, (ring, register) in enumerate(zip(rings, ring_registers(rings), strict=True)):
            # The rotations at both ends merge with those of the neighbouring queries. The top
            # qubit's is cheap already, so it does not come last.
            for qubit in (*register[:-2], register[-1], register[-2]):
                bit = qubit - register.start
                if not label and qubit == register[-1]:
                    # A controlled half turn takes one two-qubit gate.
                    yield from (Step(SdgGate(), (qubit,)), Step(CYGate(), (qubit, flag)))
                    continue
                angles = np.zeros((2 ** len(label), 2))
                angles[axis, 1] = math.tau * 2**bit / ring.sites
                angles[len(rings) :] = np.nan
                if label:
                    yield from table_steps(angles.ravel(), [qubit, *label], flag)
                    continue
                for half in (angles[0, 1] / 2, -angles[0, 1] / 2):
                    yield from (Step(RYGate(half), (flag,)), Step(CXGate(), (qubit, flag)))
        yield Step(XGate(), (flag,))

    def _lower(self, out: Lowering, qubits: Sequence[int]) -> None:
        """On a line, the flag walks past the qubits that it meets, and back in the next query."""
        steps, flag = self._forward_steps, self.num_qubits - 1
        last_meeting = {q: at for at, step in enumerate(steps) for q in step.qubits if q != flag}
        meetings = sorted((last_meeting[qubit], qubit) for qubit in range(self.num_matrix_qubits))
        passes = dict(meetings[1:-1])
        for place, step in enumerate(steps):
            out.extend([step], qubits)
            if place in passes and out.on_line and out.may_permute and self._is_signal:
                out.exchange(qubits[flag], qubits[passes[place]])


def to_frequencies(rings: Sequence[Axis]) -> list[Step]:
    """Return the steps from amplitudes on the rings' sites to amplitudes on their frequencies."""
    steps = []
    for ring, register in zip(rings, ring_registers(rings), strict=True):
        if ring.is_twisted:
            turns = (-math.pi * 2**bit / ring.sites for bit in range(ring.ring_bits))
            steps += [Step(PhaseGate(turn), (q,)) for turn, q in zip(turns, register, strict=True)]
        steps.append(Step(FourierGate(ring.ring_bits).inverse(), tuple(register)))
    return steps


def folding_steps(rings: Sequence[Axis]) -> list[Step]:
    """Add each mirror image to its unknown, which doubles the success probability per axis."""
    steps = []
    for ring, (*low, top) in zip(rings, ring_registers(rings), strict=True):
        if ring.periodic:
            continue
        if ring.ends[1].sign < 0:
            steps.append(Step(ZGate(), (top,)))
        if ring.centred:
            steps += [*(Step(CXGate(), (top, qubit)) for qubit in low), Step(HGate(), (top,))]
        elif low:  # Of two sites, each is its own image.
            steps.append(Step(MirrorFoldGate(ring.ring_bits), (*low, top)))
    return steps


def folded_sites(ring: Axis, points: Array) -> Array:
    """Return the basis state of each point of a ring after folding."""
    if ring.periodic or ring.centred:
        return points + int(ring.first)
    return MirrorFoldGate(ring.ring_bits).destinations(points + int(ring.first))


def ring_registers(rings: Sequence[Axis]) -> list[range]:
    """Return the qubits of each ring, the last lowest."""
    return axis_registers([ring.ring_bits for ring in rings])
