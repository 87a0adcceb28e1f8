"""The change of one axis from its points to its modes, and back.

A smooth vector needs few modes. They are then found from its means over blocks, on the top bits of
the register, while the bits below rest at zero. On the way back those bits interpolate, and the
lowest, which would change the values too little to matter, are *flat*: they are left at zero.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.circuit.library import CPhaseGate, CXGate, GlobalPhaseGate, HGate, PhaseGate

from qiskit_qlsp.bits import Cube, qubits_for
from qiskit_qlsp.gates.arithmetic.fourier import adder_steps
from qiskit_qlsp.gates.control.multi_controlled import relative_flip
from qiskit_qlsp.gates.loading.rotations import table_steps
from qiskit_qlsp.gates.loading.staircase import EmbeddingGate
from qiskit_qlsp.gates.steps import Step, inverted, placed
from qiskit_qlsp.operators import GridMatrix
from qiskit_qlsp.operators.modes import ListedModes, WaveModes
from qiskit_qlsp.operators.resolution import Across, Resolution
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.validation import Array

from .dense import DenseEncoding
from .ring_gradient import folding_steps, to_frequencies

# Up to so many bits, negating a number bit by bit is cheaper than adding by Fourier transforms.
_FEW_BITS = 4


@dataclass(frozen=True)
class Basis:
    """Steps on the register of one axis, and then on its flags.

    Attributes:
        bits: The width of the register.
        analysis: From points to modes.
        mode_qubits: The qubits that then hold the mode.
        values: The eigenvalue for each state of those qubits; NaN if no input reaches the state.
        weights: The factor by which the function of each eigenvalue must be corrected.
        synthesis: From modes to points.
        alpha: The subnormalisation of analysis and synthesis together.
        num_flags: The flags that they use.
        label_qubits: Across a wall, the qubits that are zero after the analysis, and into which the
            table loads a profile.
        mixing: Takes the coefficients of that profile to the amplitudes of those qubits.
    """

    bits: int
    analysis: Sequence[Step]
    mode_qubits: Sequence[int]
    values: Array
    weights: Array | float = 1.0
    synthesis: Sequence[Step] = ()
    alpha: float = 1.0
    num_flags: int = 0
    label_qubits: Sequence[int] = ()
    mixing: Array | None = None


def basis_for(resolution: Resolution, *, folds_signs: bool) -> Basis:
    """Return the basis that suits a line. With ``folds_signs``, ±θ share one state if they can."""
    if isinstance(resolution.modes, ListedModes):
        return _listed_basis(resolution.modes)
    if resolution.modes.line.ring:
        return _fourier_basis(resolution, folds_signs)
    return _wave_basis(resolution)


def _fourier_basis(resolution: Resolution, folds_signs: bool) -> Basis:
    """The quantum Fourier transform of the ring."""
    line, ring = resolution.modes.line, resolution.modes.line.ring
    assert ring is not None
    low, flat = resolution.input_bits, resolution.output_bits
    top = range(low, ring.ring_bits)
    coarse = ring.in_blocks(low)
    # The angle that each bit of the signed frequency stands for, and the twist's half step.
    parts = math.tau / ring.sites * 2.0 ** np.arange(len(top))
    parts[-1] *= -1
    twist = math.pi / ring.sites * ring.is_twisted
    angles = twist + (np.arange(coarse.sites)[:, None] >> np.arange(len(top)) & 1) @ parts
    transform = placed(to_frequencies([coarse]), top)
    fold = sign_fold(coarse, top) if folds_signs and not line.drift else []
    transform, fold = ([s._replace(frame=True) for s in steps] for steps in (transform, fold))
    if fold:
        angles = abs(angles[: len(angles) // 2])
        if not coarse.is_twisted and coarse.lowest_angle:
            # The highest frequency takes the place of the absent zero.
            angles[0] = math.pi / 2**low
    values = line.symbol(angles)
    values[abs(angles) < ring.lowest_angle / 2] = np.nan
    # Values are known at the centres of the blocks of the input, and wanted at those of the output.
    shift = (0.5 * (flat > 0 or ring.periodic or ring.centred)) * 2**flat - 2**low / 2
    finer = [
        *(Step(PhaseGate(shift * part), (q,)) for part, q in zip(parts, top, strict=True)),
        Step(GlobalPhaseGate(shift * twist), ()),
    ]
    for bit in reversed(range(flat, low)):
        finer.append(Step(HGate(), (bit,)))
        if twist:
            finer.append(Step(PhaseGate(2**bit * twist), (bit,)))
        finer += [
            Step(CPhaseGate(2**bit * part), (q, bit)) for part, q in zip(parts, top, strict=True)
        ]
    synthesis = [
        *inverted(fold),
        *(finer if low else []),
        *inverted(transform),
        *placed(folding_steps([ring.in_blocks(flat)]), range(flat, ring.ring_bits)),
    ]
    modes = top[: qubits_for(len(angles))]
    return Basis(
        ring.ring_bits,
        [*transform, *fold],
        modes,
        values,
        resolution.table_weights(angles),
        synthesis,
    )


def sign_fold(ring: Axis, register: Sequence[int]) -> list[Step]:
    """Turn a signed frequency into a sign, on the top qubit, and an absolute value.

    There are no steps if the ring has both frequency zero and the highest, which would collide.
    """
    *low, sign = register
    if ring.periodic or ring.boundary_nodes == 2 or not low:
        return []
    if len(low) <= _FEW_BITS and not ring.is_twisted:
        # A bit flips unless all below it are zero. Relative phases cancel across a table.
        steps = []
        for bit in reversed(range(1, len(low))):
            is_lowest = Cube(2 ** len(low) + 2**bit - 1, 2 ** len(low))
            steps += placed(relative_flip(is_lowest, bit), register)
            steps.append(Step(CXGate(), (sign, low[bit])))
        return steps
    complement = [Step(CXGate(), (sign, qubit)) for qubit in low]
    return complement + ([] if ring.is_twisted else adder_steps([0, 1], low, [sign]))


def _listed_basis(modes: ListedModes) -> Basis:
    """The eigenvectors of a short line, as dense blocks."""
    bits = max(qubits_for(len(modes.values)), 1)
    values = np.pad(modes.values, (0, 2**bits - len(modes.values)), constant_values=np.nan)
    into, back = _dense(np.linalg.inv(modes.vectors), bits), _dense(modes.vectors, bits)
    analysis, synthesis = [into.on(range(bits), bits, 0)], [back.on(range(bits), bits + 1, 0)]
    return Basis(bits, analysis, range(bits), values, 1.0, synthesis, into.alpha * back.alpha, 2)


def _wave_basis(resolution: Resolution) -> Basis:
    """A dense block on the top bits. Below them, each of a mode's two waves is a product state.

    There is no analysis, since the data is loaded in these modes.
    """
    modes, low, flat = resolution.modes, resolution.input_bits, resolution.output_bits
    assert isinstance(modes, WaveModes)
    bits, count = qubits_for(modes.line.points), resolution.count
    top, rates = range(low, bits), modes.rates[:count].ravel()
    # The lowest top qubit picks one of a mode's two waves, and the bits below take its values.
    finer = [Step(HGate(), (low,))]
    weights = math.sqrt(2) * modes.weights[:count].ravel()
    for bit in range(flat, low):
        growth = np.exp(2**bit * rates.real)
        finer += table_steps(2 * np.arctan(growth), top, bit, from_zero=True)
        finer += table_steps(2**bit * rates.imag, top, bit, "z")
        weights = weights * np.hypot(1, growth) * np.exp(0.5j * 2**bit * rates.imag)
    starts = np.arange(-(-modes.line.points >> low)) * 2.0**low + (2**flat - 1) / 2
    back = _dense(weights * np.exp(np.outer(starts, rates)) * math.sqrt(2) ** flat, len(top))
    synthesis = [*finer, back.on(top, bits, 0)]
    return Basis(
        bits, [], top[1:], modes.values[:count], 1.0, synthesis, back.alpha, back.num_flag_qubits
    )


def profile_basis(across: Across, ring: Axis) -> Basis:
    """Return the basis across a wall, whose output lies on the folded sites of a ring of blocks."""
    flat, is_folded = across.output_bits, not (ring.periodic or ring.centred)
    # A centred ring is folded onto its first half. One on nodes needs the gates, and these pass on
    # only half of a state that lacks its mirror image.
    first, bits = int(ring.first) * is_folded, max(ring.ring_bits - ring.centred, 1)

    def gain(blocks: Array) -> Array:
        return np.asarray(ring.copies(blocks) ** (1 if is_folded else 0.5) * math.sqrt(2) ** flat)

    gate = EmbeddingGate(
        across.train(range(first, first + ring.count), across.rounding, bits, gain), bits
    )
    register = range(flat, flat + bits)
    synthesis = [
        Step(gate, tuple(register)),
        *placed(folding_steps([ring] * is_folded), register),
    ]
    mixing = gate.mixing[:, : across.count] / across.modes.sizes[: across.count]
    label = register[bits - qubits_for(len(mixing)) :]
    return Basis(flat + ring.ring_bits, [], [], np.zeros(1), 1.0, synthesis, 1.0, 0, label, mixing)


def _dense(matrix: Array, bits: int) -> DenseEncoding:
    padded = np.pad(matrix, [(0, 2**bits - length) for length in matrix.shape])
    return DenseEncoding(GridMatrix(padded, [2**bits]))
