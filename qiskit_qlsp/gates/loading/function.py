"""Loading of a function on a grid of any size, from samples of it."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from qiskit_qlsp.equations.pointwise import PointFunction
from qiskit_qlsp.exceptions import LimitError, QLSPError
from qiskit_qlsp.tensors.enclosures import enclose
from qiskit_qlsp.tensors.function_trains import check_bits, train_of_function
from qiskit_qlsp.tensors.intervals import Interval
from qiskit_qlsp.tensors.survey import safe_partition, survey
from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.validation import MAX_UNKNOWNS, Array, check_breaks, check_real, check_tol

from .train import LoadTrainGate, require_loadable

# The share of tol for sampling. The larger one is for functions that hardly compress.
_SHARE, _LARGER_SHARE = 0.05, 0.6
_BELOW_ONE = math.nextafter(1, 0)


class LoadFunctionGate(LoadTrainGate):
    """Takes ``|0⟩`` to ``Σ f(j / 2**bits) |j⟩``, normalised, global phase included.

    Samples of ``f`` give a tensor train, which a staircase of small isometries loads::

        j_0  ──┤ Ry ├───────────────────
        j_1  ────────────┤   ├──────────
        j_2  ──┤      ├──┤ V ├──────────
        j_3  ──┤ bond ├──┤ V ├──────────
        j_4  ────────────┤   ├──────────

    The depth is at most linear in the qubits. The gate suits smooth functions, jumps, boxes and
    kinks along the axes, and their sums and products. A low bit that hardly changes ``f``, as
    measured by ``tol``, costs a single rotation.

    Up to 2^22 points, all values are read. Beyond that, interval arithmetic bounds ``f`` between
    the samples. A function that cannot be bounded so, such as a spline, needs ``breaks``.

    Qubits: ``j``, least significant first. With several axes the last comes first, so that the
    amplitudes reshape to ``[x, y, z]``. There are no ancillas.

    See Holmes and Matsuura, "Efficient quantum circuits for accurate state preparation of smooth,
    differentiable functions" (arXiv:2005.04351).

    Args:
        f: Takes a coordinate in [0, 1) for each axis, and returns a real or complex number. It is
            quicker if it takes arrays too.
        bits: The number of qubits, up to 62, of the one axis or of each of up to three axes.
        tol: The largest distance allowed from the exact normalised state, in the 2-norm.
        breaks: A position inside each narrow feature of ``f``, which sampling might miss; with
            several axes, a list for each. An empty list declares that ``f`` has no such feature.
        label: The name in drawings.

    Attributes:
        bits: The number of qubits of each axis.

    Raises:
        LimitError: If ``f`` does not compress, as with noise or a jump along a curve, or if
            it cannot be bounded.

    Example:
        >>> from qiskit.quantum_info import Statevector
        >>> gate = LoadFunctionGate(lambda x: x, 2)
        >>> (Statevector(gate.definition).data.real * 14**0.5).round(9) + 0.0
        array([0., 1., 2., 3.])
        >>> LoadFunctionGate(lambda x, y: np.sin(3 * x) * (y < 0.3), (40, 40)).num_qubits
        80
    """

    def __init__(
        self,
        f: Callable[..., ArrayLike],
        bits: int | Sequence[int],
        tol: float = 1e-3,
        *,
        breaks: Sequence[float] | Sequence[Sequence[float]] | None = None,
        label: str | None = "load",
    ) -> None:
        if not callable(f):
            message = "f must be a function. LoadStateGate loads stored values."
            raise QLSPError(message, argument="f")
        counts, tol = check_bits(bits), check_tol(tol)
        sampled = functools.partial(
            _train, PointFunction(f, "f", elementwise=False), counts, breaks
        )
        try:
            train = sampled((share := _SHARE) * tol)
        except LimitError:
            train = sampled((share := _LARGER_SHARE) * tol)
        if not train.norm:
            raise QLSPError("f is zero at every point, which is no quantum state.", argument="f")
        # Normalising turns a relative error e into a distance of up to arcsin(e).
        super().__init__(train, tol - math.asin(share * tol), label)
        require_loadable(self.train)
        self.name, self.bits = "load_function", counts


def _train(function: PointFunction, bits: Sequence[int], breaks: object, tol: float) -> Train:
    def coordinates(indices: Iterable[Array]) -> list[Array]:
        # Past 53 bits the last indices would round to one.
        pairs = zip(indices, bits, strict=True)
        return [np.minimum(each.ravel() / 2.0**count, _BELOW_ONE) for each, count in pairs]

    def enclosure(first: Array, last: Array) -> Interval:
        return enclose(function.formula, coordinates(first), coordinates(last))

    def at_indices(*indices: Array) -> Array:
        points = coordinates(indices)
        values = function(points)
        if not (finite := np.isfinite(values)).all():
            place = ", ".join(f"{each[~finite][0]:.6g}" for each in points)
            kind = "NaN" if np.isnan(values[~finite][0]) else "infinite"
            raise QLSPError(f"f({place}) is {kind}. Every value must be finite.", argument="f")
        return values.reshape(indices[0].shape)

    find = functools.partial(survey, enclosure, [2**count for count in bits], tol / 4)
    return train_of_function(
        at_indices,
        bits,
        tol,
        breaks=None if breaks is None else _break_indices(breaks, bits),
        partitions=lambda: safe_partition("f", find, is_vouched=breaks is not None),
        most_listed=MAX_UNKNOWNS,
    )


def _break_indices(breaks: object, bits: Sequence[int]) -> list[list[int]]:
    return [
        [math.ceil(check_real(place, "breaks", 0, 1) * 2**count) for place in places]
        for places, count in zip(check_breaks(breaks, len(bits)), bits, strict=True)
    ]
