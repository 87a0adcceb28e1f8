"""``backend="mps"``: the circuit, simulated gate by gate as a matrix product state by quimb.

Aer's method drops every Schmidt value under 1e-8, whatever its options say, which is too coarse
for a small tol. The factorisations are LAPACK's: Numba takes half a minute to compile quimb's.

Source: Vidal, arXiv:quant-ph/0301063.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg
from qiskit.circuit import Operation

from qiskit_qlsp import timing
from qiskit_qlsp.bits import Cube
from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.gates.steps import Step, is_mcx
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.progress import progress_bar
from qiskit_qlsp.validation import Array

from .engine import MOST_LAYERS_PER_GATE, Engine, FinalState, Truncation
from .unrolling import Unroller, step_weight

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductOperator

# Schmidt values under this are rounding errors.
_LEAST_CUTOFF = 4e-15
# The first run takes the post-selected amplitude to be at least this share of its peak.
_AMPLITUDE_GUESS = 0.03
# The success probability is a sum over up to so many unknowns, or else over so many cubes.
_MOST_SUMMED, _MOST_CUBES = 2**16, 2**10
# The amplitudes that are contracted at once.
_BATCH = 2**14


class MPS(Engine):
    """Holds the state along ``program.qubit_order``, so that its size follows the entanglement."""

    names = ("mps",)
    place = "a matrix product state"
    takes_shots = False
    room = None
    name = "matrix product state simulation, gate by gate (quimb)"

    def check(self, program: Program, solves: int = 1, *, is_reused: bool = False) -> None:
        """Refuse a circuit that is too long. Its bonds show only as it runs."""
        self._require_phases(program)
        least = program.queries * program.inverse.queries.encoding.cost / MOST_LAYERS_PER_GATE
        self._require_time(program, least * timing.MPS_GATE, "at least")
        gates = _Opener().workload(program.steps).gates
        self._require_time(program, solves * gates * timing.MPS_GATE, "at least")

    def amplitudes(self, program: Program) -> Array:
        """Simulate the circuit, and list its amplitudes."""
        states = program.states_to_read
        return self._simulated(program)[0].amplitudes(states)

    def final_state(self, program: Program) -> FinalState:
        """Simulate the circuit, and keep the state."""
        chain, success = self._simulated(program)
        return FinalState(lambda at: chain.amplitudes(program.states(at)), success)

    def _require_time_for_bonds(self, program: Program, opener: _Opener) -> None:
        """Refuse a circuit whose gates cross too many bonds, however small those stay."""
        sites = {qubit: site for site, qubit in enumerate(program.qubit_order)}
        seconds = 0.0
        for step in opener.open(program.steps):
            if len(crossed := [sites[qubit] for qubit in step.qubits]) > 1:
                seconds += timing.MPS_SPLIT.fixed * (max(crossed) - min(crossed))
        self._require_time(program, seconds, "at least")

    def _simulated(self, program: Program) -> tuple[_Chain, float]:
        """Return the final state and its success probability, lowering the cut-off as needed."""
        allowed = Truncation.allowed(program)
        opener = _Opener()
        gates = opener.workload(program.steps).gates
        most = gates * len(program.qubit_order) * timing.MPS_SPLIT.fixed
        if most > min(self.limits.seconds, timing.LONG):
            self._require_time_for_bonds(program, opener)
        cutoff = max(allowed * _AMPLITUDE_GUESS * min(program.peak, 1) / gates, _LEAST_CUTOFF)
        while True:
            chain = _Chain(program.qubit_order, cutoff)
            with progress_bar("simulating a matrix product state", gates) as advance:
                for step in opener.open(program.steps):
                    chain.apply(step)
                    if chain.largest_bond > self.limits.bond:
                        self._refuse(program, f"a bond passes the limit of {self.limits.bond}")
                    self._require_time(program, chain.seconds, "at least")
                    advance(step_weight(step))
            success = _success(chain, program)
            error = chain.discarded / max(math.sqrt(success), 1e-300)
            if error <= allowed or cutoff == _LEAST_CUTOFF:
                self.truncation = Truncation(error, chain.largest_bond)
                return chain, success
            cutoff = max(cutoff * allowed / error / 100, _LEAST_CUTOFF)


def _success(chain: _Chain, program: Program) -> float:
    """Return the probability of the states that hold x; if too scattered, of all flags zero."""
    if program.size <= _MOST_SUMMED:
        return float(np.linalg.norm(chain.amplitudes(program.indices)) ** 2)
    ancillas = 2**program.num_qubits - 2**program.flags.start
    cubes = [Cube(0, 0)]
    with contextlib.suppress(LimitError):
        if isinstance(states := program.success_states, list) and len(states) <= _MOST_CUBES:
            cubes = states
    return sum(chain.weight(Cube(mask | ancillas, pattern)) for mask, pattern in cubes)


class _Opener(Unroller):
    """Leaves an X under any number of controls whole, since as an operator it has bonds of two."""

    def __init__(self) -> None:
        super().__init__(tables=False)

    def _is_native(self, operation: Operation) -> bool:
        return is_mcx(operation) or super()._is_native(operation)


class _Chain:
    """A state in canonical form, so that each Schmidt value that is dropped is an error in it.

    Attributes:
        discarded: The sum of the norms of all that was dropped, which bounds the state's error.
        seconds: The time so far, as ``timing`` predicts it and not by the clock.
    """

    def __init__(self, order: Sequence[int], cutoff: float) -> None:
        from quimb.tensor import MPS_computational_state

        self._order, self._cutoff = order, cutoff
        self._sites = {qubit: site for site, qubit in enumerate(order)}
        self._state = MPS_computational_state("0" * len(order), dtype=complex)
        self._centre, self._phase = 0, 0.0
        self.discarded, self.largest_bond, self.seconds = 0.0, 1, 0.0

    def apply(self, step: Step) -> None:
        """Apply a gate as a matrix product operator, and compress the bonds that it crosses."""
        state, sites = self._state, [self._sites[qubit] for qubit in step.qubits]
        if not sites:
            self._phase += float(step.operation.params[0])
            return
        if len(sites) == 1:
            state[sites[0]].gate_(step.operation.to_matrix(), state.site_ind(sites[0]))
            return
        low, high = min(sites), max(sites)
        start, end = (low, high) if 2 * self._centre <= low + high else (high, low)
        self._move_centre(start)
        state.gate_with_op_lazy_(_operator(step.operation, sites, state.L), inplace_op=True)
        for site in range(low, high + 1):
            state.contract_tags_(state.site_tag(site))
        self._move_centre(end)
        self._move_centre(start, truncates=True)

    def _move_centre(self, end: int, *, truncates: bool = False) -> None:
        """Make each tensor on the way an isometry, and pass its other factor on to the next."""
        from quimb.tensor.tensor_core import tensor_make_single_bond

        way = 1 if end > self._centre else -1
        for site in range(self._centre, end, way):
            here, there = self._state[site], self._state[site + way]
            others, bond, _ = tensor_make_single_bond(here, there)
            here.transpose_(*others, bond)
            matrix = here.data.reshape(-1, here.shape[-1])
            if truncates:
                isometry, rest, dropped = _split(matrix, self._cutoff)
                self.discarded += dropped
                self.largest_bond = max(self.largest_bond, len(rest))
                self.seconds += timing.MPS_SPLIT.of(len(rest) ** 3)
            else:
                isometry, rest = np.linalg.qr(matrix)
            here.modify(data=isometry.reshape(*here.shape[:-1], -1))
            there.gate_(rest, bond)
        self._centre = end

    def weight(self, cube: Cube) -> float:
        """Return the probability of the basis states in a cube."""
        gram = np.ones((1, 1))
        for qubit, core in zip(self._order, self._cores, strict=True):
            bits = [cube.pattern >> qubit & 1] if cube.mask >> qubit & 1 else [0, 1]
            gram = np.sum([core[:, bit].conj().T @ gram @ core[:, bit] for bit in bits], axis=0)
        return float(gram.real.item())

    def amplitudes(self, states: Array) -> Array:
        """Contract each half of the chain once for each pattern of its bits, and join the two."""
        width = int(states.max()).bit_length()
        cores = list(zip(self._order, self._cores, strict=True))
        varying = [site for site, qubit in enumerate(self._order) if qubit < width] or [0]
        middle = varying[len(varying) // 2]
        mirrored = [(qubit, core.T) for qubit, core in cores[middle:][::-1]]
        (left, i), (right, j) = (_rows(half, states, width) for half in (cores[:middle], mirrored))
        parts = [
            np.einsum("sb,sb->s", left[i[at : at + _BATCH]], right[j[at : at + _BATCH]])
            for at in range(0, len(states), _BATCH)
        ]
        return np.asarray(np.exp(1j * self._phase) * np.concatenate(parts))

    @functools.cached_property
    def _cores(self) -> list[Array]:
        """The final tensors, each as (left bond, bit, right bond)."""
        self._state.permute_arrays("lpr")
        first, *inner, last = (self._state[site].data for site in range(self._state.L))
        return [first[None], *inner, last[..., None]]


def _rows(cores: Sequence[tuple[int, Array]], states: Array, width: int) -> tuple[Array, Array]:
    """Return the product of cores for each distinct pattern, and the pattern of each state."""
    mask = sum(1 << qubit for qubit, _ in cores if qubit < width)
    patterns, which = np.unique(states & mask, return_inverse=True)
    rows = np.ones((len(patterns), 1))
    for qubit, core in cores:
        is_set = (patterns >> min(qubit, width) & 1).astype(bool)[:, None]
        rows = np.where(is_set, rows @ core[:, 1], rows @ core[:, 0])
    return rows, which


def _split(matrix: Array, cutoff: float) -> tuple[Array, Array, float]:
    """Return an isometry, the other factor, and the norm of the singular values under a cut-off."""
    try:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # The quicker driver can fail to converge.
        left, values, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    rank = max(np.count_nonzero(values > cutoff), 1)
    return left[:, :rank], values[:rank, None] * right[:rank], float(np.linalg.norm(values[rank:]))


def _operator(gate: Operation, sites: Sequence[int], length: int) -> MatrixProductOperator:
    """Return a gate as an operator on every site from its first to its last."""
    from quimb.tensor import MatrixProductOperator

    cores = _mcx_cores(gate.ctrl_state, sites) if is_mcx(gate) else _cores(gate.to_matrix(), sites)
    span, arrays = range(min(sites), max(sites) + 1), [cores[min(sites)]]
    for site in span[1:]:
        idle = np.multiply.outer(np.eye(arrays[-1].shape[1]), np.eye(2))
        arrays.append(cores.get(site, idle))
    first, *inner, last = arrays
    return MatrixProductOperator([first[0], *inner, last[:, 0]], sites=span, L=length)


def _cores(matrix: Array, sites: Sequence[int]) -> dict[int, Array]:
    """Factorise a gate into a tensor for each site, as (left bond, right bond, row, column)."""
    count, cores = len(sites), {}
    places = count - 1 - np.argsort(sites)
    rest = matrix.reshape([2] * 2 * count).transpose(np.ravel([places, places + count], "F"))[None]
    for site in sorted(sites)[:-1]:
        isometry, rest, _ = _split(rest.reshape(4 * len(rest), -1), 1e-15 * 2 ** (count / 2))
        cores[site] = isometry.reshape(-1, 2, 2, len(rest)).transpose(0, 3, 1, 2)
    return cores | {max(sites): rest.reshape(-1, 1, 2, 2)}


def _mcx_cores(pattern: int, sites: Sequence[int]) -> dict[int, Array]:
    """Return the tensors of the identity, plus the controls' projectors times X - 1."""
    factors = {site: np.diag(np.eye(2)[pattern >> k & 1]) for k, site in enumerate(sites)}
    factors[sites[-1]] = np.array([[-1.0, 1.0], [1.0, -1.0]])
    cores = {site: np.eye(2)[..., None, None] * [np.eye(2), last] for site, last in factors.items()}
    for axis, end in enumerate((min(sites), max(sites))):
        cores[end] = cores[end].sum(axis, keepdims=True)
    return cores
