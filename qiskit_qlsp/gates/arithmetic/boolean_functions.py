"""Boolean functions of a short label register, as exclusive-or sums of products.

The algebraic normal form (``monomials``) suits a device: each product is computed once, and every
function is then a few CX gates. A short sum of cubes suits a definition, with one MCX for each.
"""

from __future__ import annotations

import functools

import numpy as np

from qiskit_qlsp.bits import Cube
from qiskit_qlsp.tensors.piecewise import Piecewise

# The value for each label, or None where it does not matter.
BooleanFunction = tuple[bool | None, ...]


@functools.lru_cache(maxsize=2**14)
def monomials(function: BooleanFunction) -> frozenset[int]:
    """Return products of label bits, as masks, whose exclusive or is the function."""
    found: set[int] = set()
    for label in sorted(range(len(function)), key=int.bit_count):
        value = sum(term & label == term for term in found) % 2
        if function[label] is not None and value != function[label]:
            found.add(label)
    return frozenset(found)


def completed(function: BooleanFunction) -> BooleanFunction:
    """Return the function with each None replaced by the value that ``monomials`` gives there."""
    terms = monomials(function)
    return tuple(bool(sum(t & label == t for t in terms) % 2) for label in range(len(function)))


@functools.lru_cache(maxsize=2**10)
def fewest_cubes(function: BooleanFunction) -> list[Cube]:
    """Return few cubes whose exclusive or is the completed function."""
    table = np.array(completed(function), dtype=float)
    options = [[Cube(term, term) for term in sorted(monomials(function))]]
    for values, start in ((table, []), (1 - table, [Cube(0, 0)])):
        cubes = Piecewise.from_table(values).cubes([0], len(table)) or []
        options.append(start + [cube for cube, _ in cubes])
    return min(options, key=len)
