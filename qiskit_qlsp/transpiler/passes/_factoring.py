"""Factor a Boolean sign, so that its terms share their ANDs.

With Hadamard gates around their targets, commuting MCX gates multiply each basis state by
(-1)^f, where f is an exclusive-or sum of cubes and a target is a literal like any other. Horner's
rule makes a tree of f, and the tree is walked with the AND of the path on an ancilla::

    a·b·s + a·b·t + a·c·t  =  a·(b·(s + t) + c·t)

On a full table this is the unary iteration of Babbush et al., arXiv:1805.03662. The tree is grown
greedily; at each node a few other choices are tried, each completed by the greedy rule.
"""

from __future__ import annotations

import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

from qiskit_qlsp.bits import Cube, set_bits
from qiskit_qlsp.transpiler.passes._cost import CostModel
from qiskit_qlsp.transpiler.passes._cubes import Cubes, merge_neighbours, support
from qiskit_qlsp.transpiler.passes._relative import RELATIVE_COST

Terms: TypeAlias = frozenset[Cube]

# Literals that the search may read, after which it is only greedy.
_EFFORT = 600_000
_CHOICES = 3
_MAX_TABLE_INPUTS = 10
_MAX_EXPANSION = 20_000


class Sign(NamedTuple):
    """One term, under the conditions of the path."""

    cube: Cube


class Under(NamedTuple):
    """Terms that share some literals. If it ``joins``, an ancilla takes the AND of the path."""

    cube: Cube
    joins: bool
    parts: Parts


class Substituted(NamedTuple):
    """Terms written for a wire ``changed`` that holds its exclusive or with the wire ``added``."""

    changed: int
    added: int
    parts: Parts


class Table(NamedTuple):
    """Terms as one multiplexed rotation for each of the ``outputs``, which needs no ancilla."""

    terms: Terms
    outputs: int


Part: TypeAlias = Sign | Under | Substituted | Table
Parts: TypeAlias = tuple[Part, ...]


class Factoring(NamedTuple):
    """Parts whose signs multiply to the given one, and their two-qubit gates before routing."""

    cost: float
    parts: Parts


class _Place(NamedTuple):
    """The wires that hold the path's condition, the clean ancillas left, and if one is in use."""

    held: int
    ancillas: int
    has_sibling: bool = False


_Solver: TypeAlias = Callable[[Terms, _Place], Factoring]
_Choice: TypeAlias = Callable[[_Solver], Factoring]


@functools.lru_cache(maxsize=1024)
def factored(cubes: Cubes, ancillas: int, model: CostModel) -> Factoring:
    """The cheapest tree found for the sign of a sum of cubes, with so many clean ancillas."""
    search, root = _Search(model), _Place(0, ancillas)
    forms = dict.fromkeys(_forms(cubes))
    ranked = sorted(forms, key=lambda terms: search.greedy(terms, root).cost)
    return min((search.thorough(terms, root) for terms in ranked[:2]), key=_cost)


def _cost(factoring: Factoring) -> float:
    return factoring.cost


def _sum(cubes: Iterable[Cube]) -> Terms:
    """Drop the cubes that cancel in pairs."""
    return frozenset(cube for cube, count in Counter(cubes).items() if count % 2)


def _forms(cubes: Cubes) -> Iterator[Terms]:
    """The sum as given, merged, and in Reed-Muller form with a greedy choice of polarities."""
    yield _sum(cubes)
    yield (terms := frozenset(merge_neighbours(cubes)))
    for wire in set_bits(support(terms)):
        terms = min((_with_polarity(terms, 1 << wire, value) for value in (1, 0)), key=len)
        if len(terms) > min(_MAX_EXPANSION, 4 * len(cubes)):
            return
    yield terms


def _with_polarity(terms: Terms, bit: int, value: int) -> Terms:
    """Write each literal of the other polarity on a wire as one plus its complement."""
    others = [cube for cube in terms if cube.mask & bit and cube.pattern & bit != value * bit]
    return terms.difference(others) ^ {
        new
        for mask, pattern in others
        for new in (Cube(mask, pattern ^ bit), Cube(mask ^ bit, pattern & ~bit))
    }


def _substituted(terms: Terms, changed: int, added: int) -> Terms:
    """The same function of the wires after a CX gate from ``added`` to ``changed``."""
    old, new = 1 << changed, 1 << added
    return terms ^ _sum(
        Cube(mask ^ old | new, pattern & ~old | new)
        for mask, pattern in terms
        if mask & old and not mask & ~pattern & new
    )


@functools.lru_cache(maxsize=2**16)
def _literals(cube: Cube) -> tuple[tuple[Cube, Cube], ...]:
    """Each literal of a cube, with the rest of the cube."""
    bits = (1 << wire for wire in set_bits(cube.mask))
    return tuple(
        (Cube(bit, cube.pattern & bit), Cube(cube.mask ^ bit, cube.pattern & ~bit)) for bit in bits
    )


class _Search:
    """Remembers the factorings of the sums that one search meets."""

    def __init__(self, model: CostModel) -> None:
        self.model, self.effort = model, _EFFORT
        self._greedy: dict[tuple[Terms, _Place], Factoring] = {}
        self._thorough: dict[tuple[Terms, _Place], Factoring] = {}

    def greedy(self, terms: Terms, place: _Place) -> Factoring:
        """Take the first choice at every node."""
        if (terms, place) not in self._greedy:
            self._greedy[terms, place] = next(self._choices(terms, place))(self.greedy)
        return self._greedy[terms, place]

    def thorough(self, terms: Terms, place: _Place) -> Factoring:
        """Take the choice at every node that the greedy rule completes best."""
        if self.effort < 0:
            return self.greedy(terms, place)
        if (terms, place) not in self._thorough:
            best = min(self._choices(terms, place), key=lambda choice: choice(self.greedy).cost)
            self._thorough[terms, place] = best(self.thorough)
        return self._thorough[terms, place]

    def _choices(self, terms: Terms, place: _Place) -> Iterator[_Choice]:
        """Ways to begin, the greedy one first. Each takes a solver for the sums that it leaves."""
        wide = [cube for cube in terms if cube.mask.bit_count() + min(place.held, 1) > 2]
        if not wide:
            yield functools.partial(self._one_by_one, terms, place)
            yield from self._substitutions(terms, place, least_gain=3 if place.held < 2 else 1)
            return
        counts = Counter(literal for cube in wide for literal, _ in _literals(cube))
        self.effort -= counts.total()
        ranked = sorted(
            counts,
            key=lambda one: (
                -counts[one] - 0.6 * counts[Cube(one.mask, one.mask ^ one.pattern)],
                one,
            ),
        )
        if counts[ranked[0]] == 1 and not place.ancillas:
            yield functools.partial(self._one_by_one, terms, place)
            return
        for number, literal in enumerate(ranked[:_CHOICES]):
            other = Cube(literal.mask, literal.mask ^ literal.pattern)
            both = (literal, other) if other in counts else (literal,)
            yield functools.partial(self._split, terms, both, place)
            if other in counts:
                yield functools.partial(self._split, terms, (literal,), place)
                one_sided = _with_polarity(terms, literal.mask, bool(literal.pattern))
                yield functools.partial(self._split, one_sided, (literal,), place)
            if not number:
                yield functools.partial(self._one_by_one, terms, place)
                yield from self._substitutions(terms, place, least_gain=1)
                yield from self._tables(terms, place)

    def _one_by_one(self, terms: Terms, place: _Place, _: _Solver) -> Factoring:
        wires = (cube.mask.bit_count() + place.held for cube in terms)
        cost = sum(self.model.mcx(max(count - 1, 0)) for count in wires)
        return Factoring(cost, tuple(map(Sign, sorted(terms))))

    def _split(self, terms: Terms, literals: Cubes, place: _Place, solve: _Solver) -> Factoring:
        """Take out the terms with a literal, and then those with its complement if it is given."""
        cost, parts, is_joined = 0.0, [], False
        for literal in literals:
            bit, pattern = literal
            taken = [cube for cube in terms if cube.mask & bit and cube.pattern & bit == pattern]
            terms = terms.difference(taken)
            inner = frozenset(Cube(mask ^ bit, value & ~bit) for mask, value in taken)
            degree = max((cube.mask.bit_count() for cube in inner), default=0)
            # Scarce ancillas go to the lowest levels, which have most of the nodes.
            joins = place.held in range(1, max(RELATIVE_COST)) and 0 < degree <= place.ancillas
            if joins and place.held == 1:
                # Gates cancel where one AND is undone and the next is made.
                cost += 1 if is_joined else 4 if place.has_sibling else 6
                place, is_joined = place._replace(has_sibling=True), True
            elif joins:
                cost += 2 * RELATIVE_COST[place.held + 1]
            below = _Place(1 if joins else place.held + 1, place.ancillas - joins)
            found = solve(inner, below)
            cost += found.cost
            parts.append(Under(literal, joins, found.parts))
        rest = solve(terms, place)
        return Factoring(cost + rest.cost, (*parts, *rest.parts))

    def _substitutions(self, terms: Terms, place: _Place, least_gain: int) -> Iterator[_Choice]:
        """Where m·a + m·b is common, a CX gate on each side makes one term of it."""
        partners: dict[Cube, list[int]] = defaultdict(list)
        uses: Counter[int] = Counter()
        for cube in terms:
            for literal, rest in _literals(cube):
                uses[literal.mask] += 1
                partners[rest] += [literal.mask] * bool(literal.pattern)
        pairs = Counter(
            pair for bits in partners.values() for pair in itertools.permutations(bits, 2)
        )
        self.effort -= uses.total() + pairs.total()
        losses = sorted((uses[pair[0]] - 2 * count, pair) for pair, count in pairs.items())

        def substitute(changed: int, added: int, solve: _Solver) -> Factoring:
            found = solve(_substituted(terms, changed, added), place)
            return Factoring(found.cost + 2, (Substituted(changed, added, found.parts),))

        for loss, (changed, added) in losses[:_CHOICES]:
            if -loss >= least_gain:
                yield functools.partial(substitute, set_bits(changed)[0], set_bits(added)[0])

    def _tables(self, terms: Terms, place: _Place) -> Iterator[_Choice]:
        """The outputs are wires of which no term holds two."""
        if place.ancillas >= max(cube.mask.bit_count() for cube in terms) + bool(place.held) - 2:
            return
        if not self.model.rotations:
            return
        beside = {
            wire: support(c for c in terms if c.mask >> wire & 1)
            for wire in set_bits(support(terms))
        }
        outputs = 0
        for wire in sorted(beside, key=lambda wire: beside[wire].bit_count()):
            outputs |= (not beside[wire] & outputs) << wire
        inputs = len(beside) - outputs.bit_count() + place.held
        if inputs <= _MAX_TABLE_INPUTS:
            cost = (outputs.bit_count() + 1) * 2**inputs
            yield lambda _: Factoring(cost, (Table(terms, outputs),))
