"""Words of Clifford and T gates whose first column has given magnitudes, and any phases.

Such a word takes about ``log₂(1/ε)`` T gates, a third of what a rotation takes. Its column is
``(u, t) / √2ᵏ``, with u and t in the ring Z[ω], ``ω = exp(iπ/4)``. So ``|t|²`` is sought in
a narrow interval, such that both it and ``2ᵏ − |t|²`` are squared magnitudes in that ring.

Sources: Kliuchnikov, Lauter, Minko, Paetznick and Petit, arXiv:2203.10064, for the magnitude
approximation; Ross and Selinger, arXiv:1403.2975, for the grid problem and the norm equation;
Kliuchnikov, Maslov and Mosca, arXiv:1206.5236, for the gates of an exact column.
"""

from __future__ import annotations

import decimal
import functools
import itertools
import math
from collections.abc import Iterator
from decimal import Decimal
from typing import TypeAlias

_Number: TypeAlias = tuple[int, ...]
"""The four coefficients of 1, ω, ω² and ω³."""

_ZERO: _Number = (0, 0, 0, 0)
_ONE: _Number = (1, 0, 0, 0)
_OMEGA: _Number = (0, 1, 0, 0)
# The unit 1 + √2, and its inverse.
_SILVER, _SILVER_INVERSE = (1, 1, 0, -1), (-1, 1, 0, -1)
_LARGEST_TRIED_FACTOR = 2**10
_POWERS_OF_T = ((), ("t",), ("s",), ("s", "t"))


def magnitude_gates(angle: float, error: float) -> tuple[str, ...]:
    """Return gates that take ``|0⟩`` to magnitudes ``(cos a, sin a)``, with a near ``angle / 2``.

    Args:
        angle: That of a Y rotation, from 0 to π.
        error: The most by which a may differ from ``angle / 2``.
    """
    if angle > math.pi / 2:  # The smaller magnitude is the one that a float holds accurately.
        return (*magnitude_gates(math.pi - angle, error), "x")
    ends = max(angle / 2 - error, 0.0), min(angle / 2 + error, math.pi / 2)
    low, high = (math.sin(end) ** 2 for end in ends)
    columns = (
        (first, second)
        for exponent in itertools.count()
        for weight in _grid_points(low, high, 2**exponent)
        if (second := _root_of_norm(weight)) is not None
        and (first := _root_of_norm(_minus((2**exponent, 0, 0, 0), weight))) is not None
    )
    return _gates_of(*next(columns))


def _grid_points(low: float, high: float, scale: int) -> list[_Number]:
    """Return ``a + b√2`` in ``scale · [low, high]``, with ``a − b√2`` in ``[0, scale]``.

    Those with an even a come first, since they save a T gate.
    """
    # A power of the unit stretches the narrow interval, and shrinks the wide one as much.
    power = 2 * round(-math.log(high - low) / (4 * math.asinh(1)))
    unit = functools.reduce(_times, [_SILVER_INVERSE] * power, _ONE)
    with decimal.localcontext(decimal.Context(prec=80)):
        root = Decimal(2).sqrt()
        stretch = (1 + root) ** power
        left, right = (Decimal(end) * scale * stretch for end in (low, high))
        top = scale / stretch
        pairs = [
            (a, b)
            for b in range(math.floor((left - top) / 2 / root), math.ceil(right / 2 / root) + 1)
            for a in range(
                math.ceil(max(left - b * root, b * root)),
                math.floor(min(right - b * root, top + b * root)) + 1,
            )
        ]
    return sorted((_times((a, b, 0, -b), unit) for a, b in pairs), key=lambda point: point[0] % 2)


def _root_of_norm(weight: _Number) -> _Number | None:
    """Solve ``|t|² = weight``, for ``weight = a + b√2``. None if that is impossible or hard."""
    if weight == _ZERO:
        return _ZERO
    root, rest = _ONE, weight
    for prime in _factors(_real_norm(weight)):
        while _real_norm(rest) % prime == 0:
            if (multiple := _half_of(prime)) is None:
                return None
            factor = _gcd(_gcd(rest, (prime, 0, 0, 0)), multiple)
            square = _squared(factor)
            rest, remainder = _divided(rest, square)
            if remainder != _ZERO or _real_norm(square) == 1:
                return None
            root = _times(root, factor)
    while rest[1]:  # What is left is an even power of the unit.
        unit, inverse = (_SILVER, _SILVER_INVERSE)[:: 1 if rest[1] > 0 else -1]
        root, rest = _times(root, unit), _times(rest, _times(inverse, inverse))
    return root


def _factors(number: int) -> Iterator[int]:
    """Yield the small prime factors, and then the rest, which may not be prime."""
    for prime in (2, *range(3, _LARGEST_TRIED_FACTOR, 2)):
        if number % prime == 0:
            yield prime
            while number % prime == 0:
                number //= prime
    if number > 1:
        yield number


def _half_of(prime: int) -> _Number | None:
    """Return a number that holds one of each conjugate pair among a prime's factors in Z[ω]."""
    if prime == 2:
        return 1, 1, 0, 0
    if prime % 8 == 3:  # √−2 modulo the prime, plus i√2.
        return pow(-2, (prime + 1) // 4, prime), 1, 0, 1
    roots = (pow(base, prime // 4, prime) for base in range(2, 40) if prime % 4 == 1)
    return next(((root, 0, 1, 0) for root in roots if (root * root + 1) % prime == 0), None)


def _gates_of(first: _Number, second: _Number) -> tuple[str, ...]:
    """Undo a column by steps ``H Tʲ``, each of which lowers the denominator of its magnitudes."""
    undoing: list[tuple[str, ...]] = []
    while _ZERO not in (first, second):
        options = []
        for gates in _POWERS_OF_T:
            options.append((_minus(first, _minus(_ZERO, second)), _minus(first, second), gates))
            second = _times(second, _OMEGA)
        first, second, gates = max(options, key=lambda option: _twos_in(option[0]))
        undoing.append((*gates, "h") if undoing else ("h",))  # The first phase is free.
    # Reversed, the gates make the transpose, whose magnitudes are those of the inverse.
    return (*["x"] * (first == _ZERO), *reversed([gate for step in undoing for gate in step]))


def _twos_in(number: _Number) -> float:
    norm = _real_norm(_squared(number))
    return (norm & -norm).bit_length() if norm else math.inf


def _times(left: _Number, right: _Number) -> _Number:
    (a, b, c, d), (e, f, g, h) = left, right
    return (
        a * e - b * h - c * g - d * f,
        a * f + b * e - c * h - d * g,
        a * g + b * f + c * e - d * h,
        a * h + b * g + c * f + d * e,
    )


def _minus(left: _Number, right: _Number) -> _Number:
    return tuple(a - b for a, b in zip(left, right, strict=True))


def _conjugate(number: _Number) -> _Number:
    return number[0], -number[3], -number[2], -number[1]


def _squared(number: _Number) -> _Number:
    """The squared magnitude."""
    return _times(number, _conjugate(number))


def _real_norm(real: _Number) -> int:
    """``(a + b√2)(a − b√2)``."""
    return real[0] ** 2 - 2 * real[1] ** 2


def _divided(number: _Number, divisor: _Number) -> tuple[_Number, _Number]:
    """Return the nearest quotient, and the remainder."""
    a, b, _, _ = square = _squared(divisor)
    scaled, norm = _times(_times(number, _conjugate(divisor)), (a, -b, 0, b)), _real_norm(square)
    quotient = tuple((2 * each + norm) // (2 * norm) for each in scaled)
    return quotient, _minus(number, _times(quotient, divisor))


def _gcd(first: _Number, second: _Number) -> _Number:
    while second != _ZERO:
        first, second = second, _divided(first, second)[1]
    return first
