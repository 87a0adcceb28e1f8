"""The functions of a run as series in a shifted encoding."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.fft
import scipy.sparse as sp

from qiskit_qlsp.gates.chebyshev_series import ChebyshevEncoding
from qiskit_qlsp.gates.power_series import PowerSeriesEncoding
from qiskit_qlsp.gates.projector_phase import marking_cost
from qiskit_qlsp.gates.symmetry import hermitian_phase
from qiskit_qlsp.methods.shifted import Shifted
from qiskit_qlsp.operators.schemes import Scheme, taylor_series
from qiskit_qlsp.validation import Array, Sparse

_MAX_TAYLOR_DEGREE, _MAX_CHEBYSHEV_DEGREE = 2**11, 2**14
# The most entries that the products of one emulation may touch.
_MAX_WORK = 2**29
# A function this large leaves no success to speak of.
_MAX_GROWTH = 1e5
_FIRST_COUNT = 32


class Series:
    """Expands in the block ``B = (c - K) / alpha``.

    If B is a multiple of a Hermitian matrix, in Chebyshev polynomials, by QSVT: diffusion then
    takes a degree of about ``√(alpha T)``. Otherwise in powers, by generalised QSP, with a degree
    of about ``alpha T``. Success falls with the square of the polynomial's peak, which is on the
    interval for the first and on the unit circle for the second.
    """

    def __init__(self, scheme: Scheme, shifted: Shifted, entries: Sparse) -> None:
        self._scheme, self.shifted, encoding = scheme, shifted, shifted.encoding
        block = sp.csr_array(shifted.centre * sp.eye_array(entries.shape[0]) - entries)
        self._phase = hermitian_phase(block)
        self.block = block / (encoding.alpha * (self._phase or 1))
        self.name = "Chebyshev series" if self._phase else "power series"
        self.query_cost = 1 + encoding.cost + marking_cost(encoding.num_flag_qubits)

    def gate(self, coefficients: Array) -> PowerSeriesEncoding | ChebyshevEncoding:
        """Return the encoding of a polynomial."""
        if self._phase is None:
            return PowerSeriesEncoding(self.shifted.encoding, coefficients)
        return ChebyshevEncoding(self.shifted.encoding / self._phase, coefficients)

    def truncated(
        self, sizes: Array, columns: Array, allowed: float, most: float
    ) -> list[Array] | None:
        """Return the coefficients of both functions, cut off where the rest is small for any data.

        Args:
            sizes: The norms of the initial state and the source.
            columns: The factors from the first entries of the result to u.
            allowed: The error allowed in u.
            most: The highest degree that is of use.
        """
        limit = _MAX_CHEBYSHEV_DEGREE if self._phase else _MAX_TAYLOR_DEGREE
        limit = int(min(most, limit, _MAX_WORK / max(self.block.nnz, 1)))
        reach = _MAX_GROWTH * (sizes @ [1, self._scheme.dt * self._scheme.steps])
        gains: list[float] = []
        count, later_gains = _FIRST_COUNT, self._gains(abs(columns))
        while (coefficients := self._coefficients(count)) is not None:
            gains += itertools.islice(later_gains, coefficients.shape[1] - len(gains))
            with np.errstate(all="ignore"):
                weights = sizes @ abs(coefficients)
                rests = np.cumsum((weights * gains)[::-1])[::-1]
            # The terms beyond those at hand count as nothing, so the last ones must be far smaller.
            has_ended = rests[-len(rests) // 4] <= min(1e-4 * allowed, 1e-4 * rests[0])
            if self._phase or has_ended:
                is_whole = np.cumsum(abs(coefficients), axis=1).min(axis=0) > 0
                degree = int(np.argmax(is_whole & (np.append(rests[1:], 0) <= 0.999 * allowed)))
                is_fit = (
                    is_whole[degree] and degree < limit and weights[: degree + 1].max() <= reach
                )
                return list(coefficients[:, : degree + 1]) if is_fit else None
            if count >= min(2 * limit, _MAX_TAYLOR_DEGREE):
                break
            count *= 4
        return None

    def applied(self, coefficients: Sequence[Array], data: Sequence[Array]) -> Array:
        """Return the sum of the polynomials on their data, by sparse products."""
        pairs = zip(np.transpose(coefficients), self._terms(np.transpose(data)), strict=False)
        return np.asarray(sum(term @ pair for pair, term in pairs))

    def _gains(self, columns: Array) -> Iterator[float]:
        """Bound the norm of each term's map to u: by one, or by the sizes of a power's entries."""
        sizes, bound = abs(self.block), float(columns.max())
        rows, weights = np.ones(sizes.shape[0]), np.pad(columns, (0, sizes.shape[0] - len(columns)))
        yield from itertools.repeat(bound) if self._phase else ()
        while True:
            found = math.sqrt((columns * rows[: len(columns)]).max() * weights.max())
            yield (bound := min(bound, found))
            rows, weights = np.minimum(sizes @ rows, 1e100), np.minimum(sizes.T @ weights, 1e100)

    def _terms(self, data: Array) -> Iterator[Array]:
        yield data
        previous, current = data, self.block @ data
        while True:
            yield current
            image = self.block @ current
            previous, current = current, 2 * image - previous if self._phase else image

    def _coefficients(self, count: int) -> Array | None:
        """Return the first coefficients of both functions. A Chebyshev series comes whole."""
        scheme, centre, radius = self._scheme, self.shifted.centre, self.shifted.encoding.alpha
        if self._phase is None:
            return np.array(taylor_series(scheme, centre, radius, min(count, _MAX_TAYLOR_DEGREE)))
        size = 4 * count
        while size <= 8 * _MAX_CHEBYSHEV_DEGREE:
            rates = centre - radius * self._phase * np.cos(np.pi * (np.arange(size) + 0.5) / size)
            values = np.array([scheme.carried(rates), scheme.driven(rates)])
            if not abs(values[0]).max() < _MAX_GROWTH:
                break
            series = scipy.fft.dct(values) / size
            series[:, 0] /= 2
            if (abs(series[:, size // 2 :]).max(axis=1) < 1e-13 * abs(values).max(axis=1)).all():
                return np.asarray(series) if count <= _FIRST_COUNT else None
            size *= 4
        return None
