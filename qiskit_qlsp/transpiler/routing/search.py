"""Tries routers, directions and layouts on a device, and keeps the shallowest result."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from qiskit_qlsp.transpiler.comparison import price
from qiskit_qlsp.transpiler.devices import Device
from qiskit_qlsp.validation import Array

from .beam import beam_route
from .operations import optimized, two_qubit_depth
from .problem import NoRoomError, Problem, Routed, replay
from .sabre import sabre_route

_MAX_BEAM_BLOCKS = 2500
# States times blocks in one search.
_BEAM_BUDGET = 16_000
_BEAM_WIDTHS = (12, 300)
# From these lengths of a chain of interacting qubits, a path is tried, and then nothing else.
_LONG_SPINE = 12
_LINE_ONLY = 36
_PATH_TRIALS = 40
# More forms than this come from reversible logic, which routes better backwards.
_MAX_BOTH_WAYS = 2


def best_routing(problems: Sequence[Problem], device: Device, seed: int) -> tuple[int, Routed]:
    """Route equivalent problems in several ways; return the winner's number and its routing."""
    rng = np.random.default_rng(seed)
    lengths = [len(_spine([b.qubits for b in problem.blocks if b.count])) for problem in problems]
    # A form that is a long line already will not be beaten by one that has to be made into one.
    options = [
        (number, routed)
        for number, problem in enumerate(problems)
        if lengths[number] == max(lengths) or max(lengths) < _LINE_ONLY
        for routed in _routings(problem, device, rng, both_ways=len(problems) <= _MAX_BOTH_WAYS)
    ]
    if not options:
        raise NoRoomError
    if len(options) == 1:
        return options[0]

    def price_of(option: tuple[int, Routed]) -> float:
        ops = optimized(list(itertools.chain(*option[1].parts)))
        return price(two_qubit_depth(ops), sum(op.is_cz for op in ops))

    return min(options, key=price_of)


def is_line(operands: Sequence[tuple[int, ...]]) -> bool:
    """Whether gates on these qubits only join neighbours on one line."""
    pairs = {tuple(sorted(qubits)) for qubits in operands if len(qubits) > 1}
    return all(len(pair) == 2 for pair in pairs) and len(_spine(sorted(pairs))) == len(pairs) + 1


def _routings(
    problem: Problem, device: Device, rng: np.random.Generator, *, both_ways: bool
) -> list[Routed]:
    pairs = [block.qubits for block in problem.blocks if block.count]
    spine = _spine(pairs)
    width = int(np.clip(_BEAM_BUDGET // (len(pairs) + 1), *_BEAM_WIDTHS))
    found: list[Routed] = []
    if len(pairs) > _MAX_BEAM_BLOCKS / 4 and not problem.layout and is_line(pairs):
        problem = _along_a_path(problem, spine, device, rng)  # This leaves nothing to search for.
    elif len(pairs) <= _MAX_BEAM_BLOCKS and not problem.is_sample:
        size = 24 + 2 * len(problem.inputs.union(problem.outputs, *pairs))
        if len(spine) >= _LONG_SPINE:
            line = problem if problem.layout else _along_a_path(problem, spine, device, rng)
            region = device.region(line.layout.values(), size)
            # A swap that is cheap now breaks the line, and every later gate pays for that.
            found += _by_beam(line, device, region, width, speculative_swaps=False)
        region = device.region(problem.layout.values() or [_centre(device, size, rng)], size)
        is_short = len(spine) < _LONG_SPINE and len(pairs) < _MAX_BEAM_BLOCKS / 4
        backwards = not problem.layout and (is_short or not both_ways)
        if len(spine) < _LINE_ONLY and (both_ways or not backwards):
            found += _by_beam(problem, device, region, width)
        if backwards:
            found += map(Routed.reversed, _by_beam(problem.reversed(), device, region, width))
    is_narrow = width < 2 * _BEAM_WIDTHS[0] and len(spine) < _LINE_ONLY
    if not found or (is_narrow and not problem.layout):
        with contextlib.suppress(NoRoomError):
            local, distance = _restricted(problem, device, device.qubits)
            actions = sabre_route(local, distance, int(rng.integers(2**31)))
            found.append(replay(local, actions).moved(device.qubits.tolist()))
    return found


def _by_beam(
    problem: Problem, device: Device, sites: Array, width: int, *, speculative_swaps: bool = True
) -> Iterator[Routed]:
    """Yield the beam search's routing on the given sites, if they leave it room."""
    local, distance = _restricted(problem, device, sites)
    price = 1 + 10 * np.minimum(device.edge_loss[np.ix_(sites, sites)], 1)
    with contextlib.suppress(NoRoomError):
        actions = beam_route(local, distance, price, width, speculative_swaps=speculative_swaps)
        yield replay(local, actions).moved(sites.tolist())


def _restricted(problem: Problem, device: Device, sites: Array) -> tuple[Problem, Array]:
    """Return the problem and the distances with the given sites numbered from zero."""
    number = {site: at for at, site in enumerate(sites.tolist())}
    layout = {qubit: number[site] for qubit, site in problem.layout.items()}
    distance = csgraph.shortest_path(_subgraph(device, sites), unweighted=True)
    return dataclasses.replace(problem, layout=layout), distance


def _subgraph(device: Device, sites: Array) -> sp.csr_array:
    return sp.csr_array(device.distance[np.ix_(sites, sites)] == 1)


def _centre(device: Device, size: int, rng: np.random.Generator) -> int:
    """Return a site with many others close by, so away from the rim and from dead edges."""
    crowding = np.sort(device.distance[device.qubits], axis=1)[:, : min(size, len(device.qubits))]
    return int(device.qubits[np.argmin(crowding.sum(axis=1) + 2 * rng.random(len(crowding)))])


def _spine(pairs: Sequence[tuple[int, ...]]) -> list[int]:
    """Return a longest shortest path among interacting qubits, from its busier end."""
    if not pairs:
        return []
    ends = np.array(pairs).T
    graph = sp.csr_array((np.ones(len(pairs)), tuple(ends)), shape=(ends.max() + 1,) * 2)
    far, before = csgraph.shortest_path(
        graph, directed=False, unweighted=True, return_predecessors=True
    )
    start, end = np.unravel_index(np.argmax(np.where(np.isfinite(far), far, 0)), far.shape)
    path = [int(end)]
    while path[-1] != start:
        path.append(int(before[start, path[-1]]))
    return path if np.sum(far[end] < 4) >= np.sum(far[start] < 4) else path[::-1]


def _along_a_path(
    problem: Problem, spine: list[int], device: Device, rng: np.random.Generator
) -> Problem:
    """Pin a long spine to a path, and leave its crowded end to the search."""
    crowd = len({q for block in problem.blocks for q in block.qubits} - set(spine))
    path = _long_path(device, len(spine) + min(crowd, 8), rng)
    pinned = spine[::-1][: len(spine) - (2 if crowd else 0)]
    return dataclasses.replace(problem, layout=dict(zip(pinned, path, strict=False)))


def _long_path(device: Device, length: int, rng: np.random.Generator) -> list[int]:
    """Find a path that hugs what it has covered, never stepping into a pocket if it can help it."""
    neighbours = [np.flatnonzero(row == 1).tolist() for row in device.distance]

    def reach(start: int, covered: set[int]) -> int:
        seen, queue = {start}, [start]
        for site in queue:
            queue += (fresh := [n for n in neighbours[site] if n not in seen and n not in covered])
            seen.update(fresh)
        return len(seen)

    def rank(site: int, path: list[int]) -> tuple[int, int, float]:
        covered, sign = set(path), 1 if length > len(device.qubits) / 3 else -1
        exits = sum(n not in covered for n in neighbours[site])
        noise = device.edge_loss[path[-1], site] * rng.random()
        return -reach(site, covered) // 4, sign * exits, noise

    best: list[int] = []
    for _ in range(_PATH_TRIALS):
        path = [int(rng.choice(device.qubits))]
        while len(path) < length and (free := [n for n in neighbours[path[-1]] if n not in path]):
            path.append(min(free, key=lambda site: rank(site, path)) if free[1:] else free[0])
        best = max(best, path, key=len)
        if len(best) == length:
            break
    return best
