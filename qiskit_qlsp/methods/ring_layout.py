"""The method of images: each axis between two boundaries is laid out as a ring twice as long."""

from __future__ import annotations

import math
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from qiskit.circuit.library import CXGate

from qiskit_qlsp.bits import Cube, cubes_below, qubits_for
from qiskit_qlsp.gates.arithmetic.fourier import adder_steps
from qiskit_qlsp.gates.arithmetic.shift_plan import axis_registers
from qiskit_qlsp.gates.encodings.ring_gradient import folded_sites, ring_registers
from qiskit_qlsp.gates.loading.rotations import range_rotation_steps
from qiskit_qlsp.gates.loading.train import LoadTrainGate
from qiskit_qlsp.gates.steps import Step, placed
from qiskit_qlsp.gates.structured import cost_of
from qiskit_qlsp.operators import GridMatrix
from qiskit_qlsp.operators.resolution import ring_of
from qiskit_qlsp.operators.separable import Line
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.validation import Array

from .layout import Layout, Loader


@dataclass(frozen=True, eq=False)
class RingLayout(Layout):
    """The right-hand side is loaded with its mirror images, which are folded back at the end.

    Attributes:
        rings: For each axis, its ring. One without ends has no images, and may have padding.
        counts: The unknowns on each axis. A ring's points may be blocks of them.
        low_bits: For each axis, the bits below its ring, over which x is constant.
    """

    rings: tuple[Axis, ...] = ()
    counts: tuple[int, ...] = ()
    low_bits: tuple[int, ...] = ()

    @classmethod
    def on(cls, rings: Sequence[Axis]) -> Self:
        """Lay out the points of rings."""
        counts = tuple(ring.count for ring in rings)
        return cls(
            (math.prod(counts),) * 2, rings=tuple(rings), counts=counts, low_bits=(0,) * len(rings)
        )

    @classmethod
    def of(cls, lines: Sequence[Line], low_bits: Sequence[int], plain: Container[int] = ()) -> Self:
        """Lay out lines, each as a ring if it can be one and is not among the ``plain`` axes."""
        rings = list(map(ring_of, lines, low_bits))
        kept = tuple(Axis(ring.count) if at in plain else ring for at, ring in enumerate(rings))
        counts = tuple(line.points for line in lines)
        return cls((math.prod(counts),) * 2, rings=kept, counts=counts, low_bits=tuple(low_bits))

    @property
    def points(self) -> tuple[int, ...]:
        """The unknowns on each axis."""
        return self.counts

    @property
    def axis_qubits(self) -> tuple[int, ...]:
        """The qubits of each ring, and those below it."""
        return tuple(
            ring.ring_bits + low for ring, low in zip(self.rings, self.low_bits, strict=True)
        )

    def states(self, unknowns: Array | None = None) -> Array:
        """Return where the unknowns are after folding."""
        return self._joined(
            [
                (folded_sites(ring, np.minimum(at >> low, ring.count - 1)) << low) + at % 2**low
                for ring, low, at in zip(
                    self.rings, self.low_bits, self.coordinates(unknowns), strict=True
                )
            ]
        )

    def gains(self, unknowns: Array | None = None) -> Any:
        """Return √2 for each image that is added to an unknown, and 1 / √2 for each low bit."""
        spread = math.sqrt(2) ** -sum(self.low_bits)
        if not any(ring.boundary_nodes for ring in self.rings):
            return self._image_gain * spread
        return spread * np.sqrt(math.prod(map(Axis.copies, self.rings, self.coordinates(unknowns))))

    def unknown_states(self) -> Array | list[Cube]:
        """Return the states that hold unknowns: as cubes, unless a fold on nodes scatters them."""
        if any(not ring.periodic and not ring.centred for ring in self.rings):
            return self.states()
        cubes = [Cube(0, 0)]
        for count, bits, ring in zip(self.points, self.axis_qubits, self.rings, strict=True):
            own = cubes_below(min(count, ring.count << bits - ring.ring_bits), bits)
            cubes = [
                Cube(a.mask << bits | b.mask, a.pattern << bits | b.pattern)
                for a in cubes
                for b in own
            ]
        return cubes

    def place(self, rhs: Array) -> Array:
        """Return the right-hand side continued over every ring."""
        values = self.on_rows(rhs).reshape(self.points)
        for axis, ring in enumerate(self.rings):
            values = ring.mirrored(values, axis)
        return np.pad(values, [(0, 2**ring.ring_bits - ring.sites) for ring in self.rings]).ravel()

    def place_train(self, train: Train, tol: float) -> Loader:
        """Mirror the train, or leave that to gates where they are cheaper."""
        by_gates = super().place_train(train, tol)
        if any(not ring.periodic and not ring.centred for ring in self.rings):
            return by_gates
        for ring, register in zip(self.rings[::-1], ring_registers(self.rings)[::-1], strict=True):
            train = train.mirrored(register[:-1], ring.ends[1].sign) if not ring.periodic else train
        gate = LoadTrainGate(train, tol, label="b")
        whole = Loader([Step(gate, tuple(range(gate.num_qubits)))], train.norm)
        return min(whole, by_gates, key=lambda loader: cost_of(loader.steps))

    def on_top_bits(self, inputs: RingLayout, loader: Loader) -> Loader:
        """Move the loader of a coarser layout to the top bits of each axis. The rest stay zero."""
        qubits = self.top_qubits(inputs)
        width = max((qubit + 1 for step in loader.steps for qubit in step.qubits), default=0)
        qubits += range(self.num_qubits, self.num_qubits + width - len(qubits))
        steps, closing = (placed(each, qubits) for each in (loader.steps, loader.closing))
        return loader._replace(steps=steps, closing=closing)

    def top_qubits(self, inputs: RingLayout) -> list[int]:
        """Return the qubits that those of a coarser layout stand for."""
        registers = zip(axis_registers(self.axis_qubits), inputs.axis_qubits, strict=True)
        return sorted(qubit for register, bits in registers for qubit in register[-bits:])

    def place_coherently(self, preparation: Sequence[Step], *, is_split: bool = False) -> Loader:
        """Split each amplitude between a point and its image; scale one on a mirror to match."""
        short = [n if self.grid else min(n, 5) for n in self.points]
        ends = [
            [0, *[1] * (kept - 2), points - 1]
            for kept, points in zip(short, self.points, strict=True)
        ]
        shares = [
            ring.copies(np.array(at)) / (2 if not ring.periodic else 1)
            for ring, at in zip(self.rings, ends, strict=True)
        ]
        grid = GridMatrix(sp.eye_array(math.prod(short)), self.points, stored_grid=short)
        rows = self.on_rows(np.sqrt(math.prod(np.ix_(*shares))).ravel())
        unmirrored = Layout(self.shape, grid, row_scale=rows)
        inner = unmirrored.place_coherently(preparation, is_split=is_split)
        registers = ring_registers(self.rings)
        used = [own[:bits] for own, bits in zip(registers, grid.axis_qubits, strict=True)]
        steps = placed(inner.steps, [*(q for own in used[::-1] for q in own), self.num_qubits])
        for ring, register in zip(self.rings, registers, strict=True):
            steps += _mirroring_steps(ring, register) if not ring.periodic else []
        return Loader(steps, inner.scale * self._image_gain, inner.num_flags)

    def _dual_train(self, weights: Train) -> Train | None:
        """Move each axis to its folded sites, the last first."""
        if self.column_scale is not None:
            return None
        start = 0
        for ring, low, count in zip(
            self.rings[::-1], self.low_bits[::-1], self.points[::-1], strict=True
        ):
            bits, stop = max(qubits_for(count), 1), start + ring.ring_bits + low
            if ring.boundary_nodes:
                for point in (end * (count - 1) for end in (0, 1) if ring.holds_node(end)):
                    alone = weights
                    for bit in range(bits):
                        alone = alone.transformed(start + bit, np.diag(np.eye(2)[point >> bit & 1]))
                    weights = (weights + (math.sqrt(2) - 1) * alone).rounded(1e-14)
            if count > ring.count << low:  # The last point joins the last block.
                top = start + bits - 1
                last = weights.transformed(top, [[0, 1], [0, 0]]).flipped(range(start + low, top))
                weights = weights.transformed(top, [[1, 0], [0, 0]]) + last
            if start + bits > stop:
                weights = weights.contracted([stop], [1, 0])
            for bit in range(start + bits, stop):
                weights = weights.inserted(bit, [1, 0])
            if not ring.periodic and not ring.centred:
                weights = weights.relabelled(
                    range(start, stop), _folded_bit, (int(ring.first), 0, 0, 0)
                )
            weights, start = weights.rounded(1e-14), stop
        return weights * (math.sqrt(2) ** sum(self.low_bits) / self._image_gain)

    @property
    def _image_gain(self) -> float:
        return math.sqrt(2) ** sum(not ring.periodic for ring in self.rings)


def _folded_bit(memory: tuple[int, int, int, int], bit: int) -> tuple[int, tuple[int, ...]]:
    """Give ``folded_sites`` bit by bit.

    The memory is the carry, the site's last bit, its place up to two, and how many bits have
    passed since its lowest set one, up to two.
    """
    carry, last, place, since = memory
    carry, site = divmod(bit + carry, 2)
    folded = 0 if since == 1 else site ^ (last if place == 2 else 0)
    return folded, (carry, site, min(place + 1, 2), min(since + 1, 2) if since else site)


def _mirroring_steps(ring: Axis, register: Sequence[int]) -> Iterator[Step]:
    """Take point i to its site and its image alike; the top qubit tells the two apart."""
    assert not ring.periodic
    (*low, top), half = register, ring.sites // 2
    if ring.boundary_nodes == ring.sites:  # Both points lie on mirrors, and have no images.
        return
    angles = np.full(3, ring.ends[1].sign * math.pi / 2)
    if ring.holds_node(0):
        angles[0] = 0.0
    elif ring.holds_node(1):
        angles[-1] = math.pi
    yield from range_rotation_steps([0, 1, half - 1, half], angles, low, top)
    yield from (Step(CXGate(), (top, qubit)) for qubit in low)
    if not ring.centred:
        # The complement of i is -(i + 1): either the image is one short, or the site itself.
        yield from adder_steps([1, 0] if int(ring.first) else [0, 1], low, [top])
