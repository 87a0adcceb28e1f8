"""A backend as routing sees it: working qubits, their distances and their errors."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.transpiler import Target
from qiskit.transpiler.preset_passmanagers.common import is_clifford_t_basis
from scipy.sparse import csgraph

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array, check_choice

from .angles import limited_gates

CLIFFORD_T = "clifford+t"
"""The name of the target that has Clifford and T gates between any qubits, and no others."""
_NAMED = {"heron": "FakeBoston", "nighthawk": "FakeMiami"}
# A gate or a measurement that fails this often counts as dead.
_DEAD_LOSS = -math.log1p(-0.25)
_LIKE_CZ = ("cz", "cx", "ecr")


def resolve_backend(backend: Any, argument: str = "backend") -> Any:
    """Return the snapshot of the paper's device for "heron" or "nighthawk", else the argument."""
    return (
        _snapshot(check_choice(backend.lower(), argument, _NAMED))
        if isinstance(backend, str)
        else backend
    )


@functools.cache
def _snapshot(name: str) -> BackendV2:
    from qiskit_ibm_runtime import fake_provider

    if not hasattr(fake_provider, _NAMED[name]):
        raise QLSPError(
            f"The device {name!r} needs a newer qiskit-ibm-runtime, with {_NAMED[name]}."
        )
    return getattr(fake_provider, _NAMED[name])()


class Device:
    """The largest part of a backend that live two-qubit gates connect.

    A qubit is dead if its readout or any of its one-qubit gates is, or if it lacks them.

    Attributes:
        target: The backend's instruction set.
        qubits: The qubits of that part.
        best_gates: For each pair, in both orders, its best live gate's name and direction.
        edge_loss: For each pair, ``-log(1 - error)`` of its best gate; infinite if there is none.
        qubit_loss: The same for each qubit's worst one-qubit gate.
        readout_loss: The same for its measurement.
        distance: The live edges between each pair.
    """

    def __init__(self, backend: Any, argument: str = "backend") -> None:
        backend = resolve_backend(backend, argument)
        if not isinstance(backend, BackendV2 | Target):
            raise QLSPError(
                f'{argument} must be a BackendV2, a Target, "heron" or "nighthawk", '
                f"not {backend!r}."
            )
        self.target: Target = backend if isinstance(backend, Target) else backend.target
        self.name = str(getattr(backend, "name", None) or self.target.description or "the target")
        if not self.target.operation_names:
            raise QLSPError(f"{argument} has no instructions. Add its gates to the Target.")
        self.is_connected_throughout = self.target.build_coupling_map() is None
        self.best_gates: dict[tuple[int, ...], tuple[str, tuple[int, ...]]] = {}
        self._allocate(0 if self.is_connected_throughout else int(self.target.num_qubits))
        if not self.is_connected_throughout:
            self._read_errors()

    @classmethod
    def of(cls, backend: Any, argument: str = "backend") -> Device:
        """Return a device as it is, or that of a backend. An error names the ``argument``."""
        return backend if isinstance(backend, Device) else cls(backend, argument)

    def _allocate(self, size: int) -> None:
        self.size = size
        self.edge_loss = np.full((size, size), np.inf)
        self.qubit_loss, self.readout_loss = np.zeros((2, size))

    def _read_errors(self) -> None:
        has_gate, has_readout = np.zeros((2, self.size), dtype=bool)
        for name in sorted(self.target.operation_names, key=lambda name: name != "cz"):
            operation = self.target.operation_from_name(name)
            width = operation.num_qubits if isinstance(operation, Gate) else 0
            for qubits, properties in self.target[name].items():
                loss, at = _loss(properties), list(qubits or range(self.size))
                if name == "measure":
                    self.readout_loss[at], has_readout[at] = loss, True
                elif width == 1:
                    self.qubit_loss[at], has_gate[at] = np.maximum(loss, self.qubit_loss[at]), True
                elif width == 2 and qubits and loss < _DEAD_LOSS:
                    self._offer(name, qubits, loss)
        self._is_dead = np.maximum(self.qubit_loss, self.readout_loss) >= _DEAD_LOSS
        self._is_dead |= (has_gate < has_gate.any()) | (has_readout < has_readout.any())
        self._keep(~self._is_dead)

    def _offer(self, name: str, pair: tuple[int, ...], loss: float) -> None:
        """Take a gate for a pair if it is better. Any other needs more than one use for a CZ."""
        rival = self.best_gates.get(pair)
        rank = name not in _LIKE_CZ, loss
        if rival is None or rank < (rival[0] not in _LIKE_CZ, self.edge_loss[pair]):
            self.best_gates[pair] = self.best_gates[pair[::-1]] = name, pair
            self.edge_loss[pair] = self.edge_loss[pair[::-1]] = loss

    def _keep(self, is_kept: Array) -> None:
        self.edge_loss = np.where(np.outer(is_kept, is_kept), self.edge_loss, np.inf)
        graph = sp.csr_array(np.isfinite(self.edge_loss))
        component = csgraph.connected_components(graph)[1]
        largest = np.bincount(component, is_kept).argmax()
        self.qubits = np.flatnonzero(is_kept & (component == largest))
        self.distance = csgraph.shortest_path(graph, unweighted=True)

    def fitted(self, width: int) -> Device:
        """Return the device; if it has no coupling map, with as many qubits as a circuit."""
        if not self.is_connected_throughout:
            return self
        fitted = copy.copy(self)
        fitted._allocate(width)
        return fitted

    def connects(self, sites: Sequence[int]) -> bool:
        """Whether the sites are live, and live gates lead from each to the others."""
        at = list(sites)
        return not self._is_dead[at].any() and bool(np.isfinite(self.distance[at][:, at]).all())

    def region(self, seeds: Iterable[int], size: int) -> Array:
        """Return the sites nearest to the seeds, and more of them until they are connected."""
        nearness = self.distance[list(seeds)].min(axis=0)
        order = np.argsort(nearness, kind="stable")[: np.isfinite(nearness).sum()]
        while size < len(order):
            graph = sp.csr_array(self.distance[np.ix_(order[:size], order[:size])] == 1)
            if csgraph.connected_components(graph)[0] == 1:
                break
            size += 8
        return order[:size]

    def around(self, sites: Sequence[int]) -> Device:
        """Return the part of the device that holds the sites and some room beside them."""
        return self._only(self.region(sites, 2 * len(sites) + 4).tolist())

    def spanning(self, sites: Sequence[int], size: int) -> Device:
        """Return a small connected part with these sites, and with at least ``size`` in all."""
        kept = list(sites[:1])
        while missing := [site for site in sites if site not in kept]:
            gaps = self.distance[np.ix_(missing, kept)]
            far, near = np.unravel_index(gaps.argmin(), gaps.shape)
            closer = self.distance[missing[far]] < gaps[far, near]
            kept.append(int(np.argmax(closer & (self.distance[kept[near]] == 1))))
        return self._only(self.region(kept, max(size, len(kept))).tolist())

    def _only(self, sites: Sequence[int]) -> Device:
        part = copy.copy(self)
        part._keep(np.isin(np.arange(self.size), sites))
        return part

    @property
    def most_qubits(self) -> float:
        """The width of the widest circuit that fits."""
        most = self.target.num_qubits if self.is_connected_throughout else len(self.qubits)
        return most or float("inf")

    def holds(self, width: int, sites: Sequence[int] | None) -> bool:
        """Whether one connected part holds a circuit, on the given sites if there are any.

        Raises:
            QLSPError: If not even all the parts together do.
        """
        if self.is_connected_throughout or width > np.count_nonzero(~self._is_dead):
            self.require(width)
            return True
        if dead := [site for site in sites or () if self._is_dead[site]]:
            raise QLSPError(
                f"initial_layout names the dead qubits {dead} on {self.name}. Choose others."
            )
        return self.connects(sites) if sites else width <= self.most_qubits

    def require(self, width: int) -> None:
        """Refuse a circuit that is wider than the device."""
        if width > (most := self.most_qubits):
            raise QLSPError(
                f"The circuit needs {width} qubits, and {self.name} has only {most} that work and "
                "are connected. Use a smaller system or a larger device."
            )

    @functools.cached_property
    def unbounded_target(self) -> Target:
        """The instruction set without bounds on angles."""
        return self._rebuilt(drops_dead=False) if limited_gates(self.target) else self.target

    @functools.cached_property
    def live_target(self) -> Target:
        """The same, and without dead two-qubit gates."""
        if self.is_connected_throughout:
            return self.unbounded_target
        return self._rebuilt(drops_dead=True)

    def _rebuilt(self, *, drops_dead: bool) -> Target:
        limited = limited_gates(self.target)
        rebuilt = Target(
            self.target.description,
            num_qubits=self.target.num_qubits,
            dt=self.target.dt,
            qubit_properties=self.target.qubit_properties,
        )
        for name in self.target.operation_names:
            operation = self.target.operation_from_name(name)
            if name in limited:
                operation = get_standard_gate_name_mapping().get(name, operation)
            kept = {
                qubits: properties
                for qubits, properties in self.target[name].items()
                if not drops_dead
                or len(qubits or ()) != 2
                or (np.isfinite(self.edge_loss[qubits]) and _loss(properties) < _DEAD_LOSS)
            }
            if isinstance(operation, type):
                rebuilt.add_instruction(operation, name=name)
            elif kept:
                rebuilt.add_instruction(operation, kept, name)
        return rebuilt


def is_clifford_t(backend: object) -> bool:
    """Whether a backend is ``"clifford+t"``, or has T gates and otherwise only Clifford gates."""
    if isinstance(backend, str):
        return backend.lower() == CLIFFORD_T
    target = backend.target if isinstance(backend, BackendV2) else backend
    return isinstance(target, Target) and is_clifford_t_basis(target=target)


def device_or_clifford_t(backend: DeviceLike, argument: str = "backend") -> Device | None:
    """Return the device of a backend; None where T gates are the cost, and nothing is routed."""
    if isinstance(backend, str):
        check_choice(backend.lower(), argument, [*_NAMED, CLIFFORD_T])
    return None if is_clifford_t(backend) else Device.of(backend, argument)


def _loss(properties: Any) -> float:
    return -math.log1p(-min(getattr(properties, "error", None) or 0.0, 1 - 1e-12))


DeviceLike: TypeAlias = str | BackendV2 | Target | Device
"""A backend or its target, or ``"heron"`` or ``"nighthawk"``."""
