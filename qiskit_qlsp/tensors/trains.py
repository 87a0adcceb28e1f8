"""Vectors on many bits as tensor trains, also called matrix product states.

These are not quimb's, whose labelled tensors make each operation on 50 small cores slower, and
which takes seconds to import and compile; ``python -m benchmarks.trains`` compares the two.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import (
    MAX_STORED_SIZE,
    Array,
    as_vector,
    check_integer,
    check_tol,
    require_storable,
)

from .truncation import RankReachedError, Truncator, norms, thin_qr

Memory = tuple[int, ...]


class Train:
    """The vector ``v[j] = cores[0][:, j_0] @ cores[1][:, j_1] @ …``, where ``j_k`` is bit k of j.

    Each core has the shape (lower bond, 2, higher bond), and the outermost bonds have size one.
    A train never changes. ``+``, ``-`` and ``*`` work entry by entry and are exact, so ranks add
    or multiply until the result is ``rounded``.

    See Oseledets, "Tensor-train decomposition", SIAM J. Sci. Comput. 33, 2295 (2011).

    Example:
        >>> box = 3 * Train.indicator(60, 5, 2**59) + Train.constant(60, 1)
        >>> box.at([4, 5, 2**59]).tolist()
        [1.0, 4.0, 1.0]
    """

    __array_ufunc__ = None  # So that a NumPy number times a train comes to __rmul__.

    def __init__(self, cores: Iterable[Array]) -> None:
        self.cores = tuple(cores)
        if not self.cores:
            raise QLSPError("A train needs at least one bit.")

    @classmethod
    def from_array(cls, values: ArrayLike, tol: float = 0, max_rank: float = math.inf) -> Train:
        """Return a stored vector, padded with zeros to a power of two, within a relative error.

        Raises:
            RankReachedError: As soon as a bond passes ``max_rank``.
        """
        vector = as_vector(values, "values")
        bits = max(qubits_for(len(vector)), 1)
        rest = np.pad(vector, (0, 2**bits - len(vector))).reshape(1, -1)
        truncator = Truncator(check_tol(tol, least=0), bits - 1)
        cores = []
        for _ in range(bits - 1):
            basis, rest = truncator.split(rest.reshape(2 * len(rest), -1))
            if len(rest) > max_rank:
                raise RankReachedError(len(rest))
            cores.append(basis.reshape(-1, 2, len(rest)).T)
        return cls([rest.reshape(-1, 2, 1).T, *reversed(cores)])

    @classmethod
    def constant(cls, bits: int, value: complex = 1.0) -> Train:
        """Return the vector with one value everywhere."""
        return value * cls([np.ones((1, 2, 1))] * check_integer(bits, "bits"))

    @classmethod
    def basis(cls, bits: int, index: int) -> Train:
        """Return the vector that is one at ``index``, and zero elsewhere."""
        bits = check_integer(bits, "bits")
        index = check_integer(index, "index", least=0, most=2**bits - 1)
        return cls(np.eye(2)[index >> bit & 1].reshape(1, 2, 1) for bit in range(bits))

    @classmethod
    def indicator(cls, bits: int, start: int, stop: int) -> Train:
        """Return the vector that is one where ``start <= j < stop``, and zero elsewhere."""
        bits = check_integer(bits, "bits")
        start = check_integer(start, "start", least=0, most=2**bits)
        stop = check_integer(stop, "stop", least=0, most=2**bits)
        if start >= stop:
            return cls.constant(bits, 0.0)
        # A bond lists the ranges that the higher bits may leave to the lower ones.
        ranges, cores = [(start, stop)], []
        for bit in reversed(range(bits)):
            size = 1 << bit
            below: dict[tuple[int, int], int] = {}
            core = np.zeros((2 * len(ranges), 2, len(ranges)))
            for place, (first, end) in enumerate(ranges):
                for half in (0, 1):
                    part = max(first - half * size, 0), min(end - half * size, size)
                    if part[0] < part[1]:
                        core[below.setdefault(part, len(below)), half, place] = 1
            ranges = list(below)
            cores.append(core[: len(ranges)])
        return cls(reversed(cores))

    @property
    def num_bits(self) -> int:
        """The bits of an index."""
        return len(self.cores)

    @property
    def ranks(self) -> tuple[int, ...]:
        """The size of the bond between bits k and k + 1, for each k."""
        return tuple(core.shape[2] for core in self.cores[:-1])

    @property
    def is_real(self) -> bool:
        """Whether all cores are stored as real numbers."""
        return not any(np.iscomplexobj(core) for core in self.cores)

    @cached_property
    def norm(self) -> float:
        """The 2-norm."""
        return float(norms(self.canonical().cores[-1]))

    def at(self, indices: ArrayLike) -> Array:
        """Return entries, in the shape of ``indices``. Python integers may have any size."""
        given = indices if isinstance(indices, np.ndarray) else np.array(indices, dtype=object)
        flat = given.ravel()
        if flat.dtype == object and all(isinstance(each, int | np.integer) for each in flat):
            flat = np.array([int(each) for each in flat], dtype=object)
        elif flat.size and flat.dtype.kind not in "iu":
            raise QLSPError("indices must be whole numbers.", argument="indices")
        if flat.size and not 0 <= int(flat.min()) <= int(flat.max()) < 2**self.num_bits:
            message = f"indices must lie from 0 to below 2^{self.num_bits}."
            raise QLSPError(message, argument="indices")
        rows = np.ones((len(flat), 1))
        for core in self.cores if flat.size else ():
            is_set = (flat & 1).astype(bool)[:, None]
            rows = np.where(is_set, rows @ core[:, 1], rows @ core[:, 0])
            flat = flat >> 1
        return rows.reshape(given.shape)

    def on_grid(self, points: Sequence[int]) -> Array:
        """Return the entries on a grid of shape ``points``, whose axes have a register each."""
        padded = self.to_array().reshape([2 ** max(qubits_for(count), 1) for count in points])
        return padded[tuple(map(slice, points))].ravel()

    def to_array(self) -> Array:
        """Return all entries."""
        advice = "Ask for some entries only."
        require_storable(2**self.num_bits, "The vector", limit=MAX_STORED_SIZE, advice=advice)
        middle = self.num_bits // 2
        low = np.ones((1, 1))
        for core in self.cores[:middle]:
            low = np.concatenate([low @ core[:, 0], low @ core[:, 1]])
        return np.ravel(self.above(middle) @ low.T)

    def above(self, bit: int) -> Array:
        """Contract the cores from ``bit`` up, to a matrix from their index to the bond below."""
        high = np.ones((1, 1))
        for core in reversed(self.cores[bit:]):
            high = np.tensordot(high, core.T, 1).reshape(-1, len(core))
        return high

    def dot(self, other: Train) -> complex:
        """Return ``Σ conj(self[j]) other[j]``, as ``np.vdot`` does."""
        overlap = np.ones((1, 1))
        for mine, theirs in self._paired(other):
            overlap = np.tensordot(mine.conj(), np.tensordot(overlap, theirs, 1), ([0, 1], [0, 1]))
        return overlap.item()

    def __add__(self, other: Train) -> Train:
        cores = []
        for mine, theirs in self._paired(other):
            (low, _, high), (more_low, _, more_high) = mine.shape, theirs.shape
            core = np.zeros((low + more_low, 2, high + more_high), np.result_type(mine, theirs))
            core[:low, :, :high], core[low:, :, high:] = mine, theirs
            cores.append(core)
        cores[0] = cores[0].sum(axis=0, keepdims=True)
        cores[-1] = cores[-1].sum(axis=2, keepdims=True)
        return Train(cores)

    def __sub__(self, other: Train) -> Train:
        return self + -1 * other

    def __mul__(self, other: Train | complex) -> Train:
        if not isinstance(other, Train):
            return Train([*self.cores[:-1], self.cores[-1] * other])
        return Train(
            np.einsum("asb,csd->acsbd", mine, theirs).reshape(len(mine) * len(theirs), 2, -1)
            for mine, theirs in self._paired(other)
        )

    def __rmul__(self, factor: complex) -> Train:
        return self * factor

    def kron(self, other: Train) -> Train:
        """Return the Kronecker product, with this vector on the high bits."""
        return Train(other.cores + self.cores)

    def bit_reversed(self) -> Train:
        """Return the vector with its bits in the opposite order."""
        return Train(core.T for core in reversed(self.cores))

    def canonical(self) -> Train:
        """Return the same vector with each core but the last an isometry from its higher bond."""
        cores, rest = [], np.ones((1, 1))
        for core in self.cores[:-1]:
            basis, rest = thin_qr(_joined(rest, core).reshape(2 * len(rest), -1))
            cores.append(basis.reshape(-1, 2, len(rest)))
        return Train([*cores, _joined(rest, self.cores[-1])])

    def rounded(self, tol: float = 0) -> Train:
        """Return a train of lower ranks, within ``tol`` times the norm of this one."""
        return self.truncated(Truncator(check_tol(tol, least=0), self.num_bits - 1))

    def truncated(self, truncator: Truncator) -> Train:
        """Return the train after ``truncator`` has cut each bond, from the highest down."""
        *lower, rest = self.canonical().cores
        cores = []
        for core in reversed(lower):
            basis, weights = truncator.split(rest.T.reshape(-1, len(rest)))
            cores.append(basis.reshape(-1, 2, len(weights)).T)
            rest = core @ weights.T
        return Train([rest, *reversed(cores)])

    def transformed(self, bit: int, matrix: ArrayLike) -> Train:
        """Return the vector after a 2×2 matrix has acted on one bit."""
        bit = check_integer(bit, "bit", least=0, most=self.num_bits - 1)
        core = np.reshape(matrix, (2, 2)) @ self.cores[bit]
        return Train([*self.cores[:bit], core, *self.cores[bit + 1 :]])

    def flipped(self, bits: range) -> Train:
        """Return the vector with these bits of the index complemented."""
        return Train(core[:, ::-1] if bit in bits else core for bit, core in enumerate(self.cores))

    def mirrored(self, bits: range, sign: int) -> Train:
        """Append ``sign`` times the mirror image along ``bits``, with a new bit just above them."""
        image = self.flipped(bits).inserted(bits.stop, [0, sign])
        return self.inserted(bits.stop, [1, 0]) + image

    def inserted(self, bit: int, vector: ArrayLike) -> Train:
        """Return the vector with a new bit at position ``bit``, in the state ``vector``."""
        bit = check_integer(bit, "bit", least=0, most=self.num_bits)
        identity = np.eye((1, *self.ranks, 1)[bit])
        core = identity[:, None, :] * as_vector(vector, "vector", 2)[:, None]
        return Train([*self.cores[:bit], core, *self.cores[bit:]])

    def contracted(self, bits: Sequence[int], vector: ArrayLike) -> Train:
        """Sum over each of ``bits``, weighting 0 by ``vector[0]`` and 1 by ``vector[1]``."""
        removed = {check_integer(bit, "bit", least=0, most=self.num_bits - 1) for bit in bits}
        weights = as_vector(vector, "vector", 2)
        cores, rest = [], np.ones((1, 1))
        for bit, core in enumerate(self.cores):
            if bit in removed:
                rest = rest @ (weights @ core)
            else:
                cores.append(_joined(rest, core))
                rest = np.eye(core.shape[2])
        return Train([*cores[:-1], *(core @ rest for core in cores[-1:])])

    def relabelled(
        self, bits: range, rule: Callable[..., tuple[int, Memory]], start: Memory
    ) -> Train:
        """Move each entry to the index that a finite automaton makes of ``bits``, lowest bit first.

        ``rule(memory, bit)`` returns the new bit and the next memory, such as a carry. The first
        memory is ``start``. Entries that come to share an index are added.
        """
        cores, memories = list(self.cores), [start]
        for bit in bits:
            moves = [(at, old, *rule(m, old)) for at, m in enumerate(memories) for old in (0, 1)]
            later = list(dict.fromkeys(move[-1] for move in moves))
            table = np.zeros((len(memories), 2, 2, len(later)))
            for at, old, new, memory in moves:
                table[at, new, old, later.index(memory)] = 1
            if bit == bits[-1]:
                table = table.sum(axis=3, keepdims=True)
            core = np.einsum("mnok,aob->manbk", table, cores[bit]).swapaxes(3, 4)
            cores[bit] = core.reshape(len(memories) * core.shape[1], 2, -1)
            memories = later
        return Train(cores)

    def _paired(self, other: Train) -> Iterable[tuple[Array, Array]]:
        if other.num_bits != self.num_bits:
            raise QLSPError(f"The trains differ: {self.num_bits} and {other.num_bits} bits.")
        return zip(self.cores, other.cores, strict=True)


def sum_of(trains: Sequence[Train]) -> Train:
    """Add trains. Those that are zero are left out, since they would only raise the ranks."""
    return functools.reduce(operator.add, [train for train in trains if train.norm] or trains[:1])


def _joined(matrix: Array, core: Array) -> Array:
    """Return a core with a matrix on its lower bond. ``tensordot`` takes longer to set up."""
    return (matrix @ core.reshape(len(core), -1)).reshape(len(matrix), 2, -1)
