"""The inverse of a line as a convolution and a few outer products, all held as trains."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from qiskit_qlsp.bits import qubits_for
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.tensors.function_trains import train_of_function
from qiskit_qlsp.tensors.space import Axis
from qiskit_qlsp.tensors.trains import Train
from qiskit_qlsp.validation import Array

from .green import Green
from .separable import Line

# Complex division by anything smaller overflows on the way.
_UNDERFLOW = 1e-290
_EXACT = 1e-13


@dataclass(frozen=True, eq=False)
class Kernel:
    """``Σ_k left[k] right[k] Sᵏ + Σ |u⟩⟨v|``, where S shifts by one and ``right`` is real.

    Attributes:
        points: The number of unknowns on the line.
        left: The convolution's weights, divided by ``right``.
        right: An envelope, about the square root of the weights' sizes, which keeps alpha low.
        ring: The ring on which S wraps around, with its mirrors. If it is None, k is a signed
            integer in two's complement, and nothing wraps around.
        corrections: The pairs u, v, which account for ends that are no mirrors.
    """

    points: int
    left: Train
    right: Train
    ring: Axis | None = None
    corrections: Sequence[tuple[Train, Train]] = ()

    @property
    def bits(self) -> int:
        """The bits that are shifted."""
        return self.left.num_bits - (self.ring is None)

    @property
    def alpha(self) -> float:
        """The subnormalisation of its encoding, which bounds its norm."""
        return sum(u.norm * v.norm for u, v in [(self.left, self.right), *self.corrections])

    @functools.cached_property
    def norm(self) -> float:
        """An estimate of the spectral norm: alpha on a ring, and else the gain on a constant."""
        if self.ring:
            return self.alpha
        ones = Train.indicator(self.bits, 0, self.points)
        return min(self.applied(ones).norm / ones.norm, self.alpha)

    def applied(self, values: Train) -> Train:
        """Apply the operator to a train. The train and the result are zero on their padding."""
        ring, weights = self.ring, self.left * self.right
        if ring is None:
            extended = Train.basis(1, 0).kron(values)
            result = _convolved(weights, extended).contracted([self.bits], [1, 0])
            for u, v in self.corrections:
                result = result + v.dot(values) * u
            return (result * Train.indicator(self.bits, 0, self.points)).rounded(_EXACT)
        if ring.periodic:
            return _convolved(weights, values).rounded(_EXACT)
        if not ring.centred:
            raise NotApplicableError("mirrors on nodes have no form as a train")
        bits, sign = ring.ring_bits, ring.ends[1].sign
        turn = 1j * np.pi / ring.sites * ring.is_twisted
        twisted = values.mirrored(range(bits - 1), sign) * _exponential(bits, turn)
        result = _convolved(weights, twisted) * _exponential(bits, -turn)
        both = result + sign * result.flipped(range(bits))
        return both.contracted([bits - 1], [0.5, 0]).rounded(_EXACT)

    def applied_to_entries(self, values: Array) -> Array:
        """Apply the operator to stored values, by the fast Fourier transform."""
        ring = self.ring or Axis(self.points)
        weights = (self.left * self.right).to_array()
        extended = ring.mirrored(values, 0)
        twist = np.exp(1j * np.pi * ring.is_twisted * np.arange(len(weights)) / len(weights))
        spectrum = np.fft.fft(twist[: len(extended)] * extended, len(weights))
        result = np.fft.ifft(np.fft.fft(weights) * spectrum) / twist
        sites = np.arange(self.points) + int(ring.first)
        if not ring.periodic:
            images = ring.sites - ring.centred - sites
            sign = np.where(images < ring.sites, ring.ends[1].sign, ring.ends[0].sign)
            return np.asarray(result[sites] + sign * result[images % ring.sites]) / 2
        for u, v in self.corrections:
            result[sites] += np.vdot(v.to_array()[sites], values) * u.to_array()[sites]
        return result[sites]


def _exponential(bits: int, rate: complex) -> Train:
    """Return ``exp(rate j)``, which is a product state."""
    return Train(np.exp(rate * 2.0**bit * np.arange(2)).reshape(1, 2, 1) for bit in range(bits))


def ring_kernel(line: Line, shift: complex, rounding: float, *, is_exact: bool) -> Kernel:
    """Return ``(shift + line)⁻¹`` on a ring: the endless line's response, summed over all turns.

    Between mirrors only the half that runs forwards is kept, which is a product state. Folding the
    mirror images back adds the other half.

    Args:
        line: The stencil.
        shift: The multiple of I that is added.
        rounding: The relative error allowed in each train.
        is_exact: Whether to correct the weight at k = 0, which both halves count.
    """
    green, ring = Green(line, shift), line.ring
    slow, fast = np.real_if_close(green.rates, 1e-9)
    if ring is None or not green.is_decaying or min(-slow.real, fast.real) * ring.sites < 1:
        raise NotApplicableError("the kernel does not decay around a ring")
    bits = ring.ring_bits
    height = np.real_if_close(green.kernel(np.zeros(1)), 1e-9).item()
    sign = -1 if ring.is_twisted else 1
    forward = height / (1 - sign * np.exp(slow * ring.sites))
    if ring.periodic:
        backward = height / (1 - np.exp(-fast * ring.sites)) * np.exp(-fast)
        left, right = _factors(
            lambda k: forward * np.exp(slow * k) + backward * np.exp(fast * (k - (ring.sites - 1))),
            lambda k: np.exp(
                np.where(k < ring.sites // 2, slow.real * k, fast.real * (k - (ring.sites - 1))) / 2
            ),
            bits,
            rounding,
        )
        return Kernel(line.points, left, right, ring)
    turn = 1j * np.pi / ring.sites if ring.is_twisted else 0.0
    left = 2 * forward * _exponential(bits, slow - slow.real / 2 + turn)
    if is_exact:
        left = left - height * Train.basis(bits, 0)
    return Kernel(line.points, left, _exponential(bits, slow.real / 2), ring)


def line_kernel(line: Line, shift: complex, rounding: float) -> Kernel:
    """Return ``(shift + line)⁻¹`` for any ends, each train within the error ``rounding``."""
    green = Green(line, shift)
    bits = max(qubits_for(line.points), 1)
    slow, fast = (rate.real * green.is_decaying for rate in green.rates)
    is_real = np.isrealobj(np.array([line.diffusion, line.drift, shift, *np.ravel(line.ends or 0)]))

    def signed(k: Array) -> Array:
        offsets = np.where(k >> bits, k - 2 ** (bits + 1), k)
        return np.asarray(np.clip(offsets, -line.points, line.points), float)

    def on_line(profile: Callable[[Array], Array]) -> Train:
        train = train_of_function(lambda j: profile(np.minimum(j, line.points - 1)), [bits], _EXACT)
        return train * Train.indicator(bits, 0, line.points)

    def kernel(k: Array) -> Array:
        values = green.kernel(signed(k))
        return values.real if is_real and not np.imag(green.rates).any() else values

    def envelope(k: Array) -> Array:
        offsets = signed(k)
        reach = (offsets >= 0) | green.is_decaying
        return np.asarray(reach * np.exp(np.where(offsets < 0, fast, slow) * offsets / 2))

    def conjugate_response(which: int, points: Array) -> Array:
        return green.response(which, points).conj()

    solutions = [on_line(functools.partial(green.solution, which)) for which in (0, 1)]
    responses = [on_line(functools.partial(conjugate_response, which)) for which in (0, 1)]
    left, right = _factors(kernel, envelope, bits + 1, rounding)
    corrections = _singular_pairs(solutions, responses, rounding, left.norm * right.norm)
    return Kernel(line.points, left, right, None, corrections)


def _factors(
    kernel: Callable[[Array], Array], envelope: Callable[[Array], Array], bits: int, rounding: float
) -> tuple[Train, Train]:
    """Return the trains of ``kernel / envelope`` and of ``envelope``."""

    def ratio(k: Array) -> Array:
        sizes = envelope(k)
        return np.asarray(kernel(k) / np.where(sizes > _UNDERFLOW, sizes, np.inf))

    breaks = [[0, 1, 2 ** (bits - 1), 2**bits - 1]]
    left, right = (
        train_of_function(f, [bits], max(rounding, _EXACT), breaks=breaks)
        for f in (ratio, envelope)
    )
    return left, right


def _singular_pairs(
    lefts: list[Train], rights: list[Train], rounding: float, beside: float
) -> list[tuple[Train, Train]]:
    """Rewrite ``Σ |u⟩⟨v|`` by its SVD, and drop a term under ``rounding`` times ``beside``."""
    bases = []
    for trains in (lefts, rights):
        larger, smaller = sorted(trains, key=lambda train: -train.norm)
        first = larger * (1 / (larger.norm or 1))
        rest = smaller - first * first.dot(smaller)
        is_parallel = rest.norm <= 10 * _EXACT * smaller.norm
        rest = (rest - first * first.dot(rest)).rounded(_EXACT)
        bases.append([first, rest * (0 if is_parallel else 1 / rest.norm)])
    core = sum(
        np.outer([e.dot(u) for e in bases[0]], np.conj([e.dot(v) for e in bases[1]]))
        for u, v in zip(lefts, rights, strict=True)
    )
    left, values, right = scipy.linalg.svd(core)

    def combined(weights: Array, basis: list[Train]) -> Train:
        total: Train = basis[0] * weights.item(0) + basis[1] * weights.item(1)
        return total.rounded(max(rounding, _EXACT))

    return [
        (combined(value * left[:, at], bases[0]), combined(right[at].conj(), bases[1]))
        for at, value in enumerate(values)
        if value > max(rounding, _EXACT) * beside
    ]


def _convolved(kernel: Train, values: Train) -> Train:
    """Return the cyclic convolution. Each bond gains the carry of the sum of the two indices."""
    adds = np.zeros((2,) * 5)
    for carry, k, j in np.ndindex(2, 2, 2):
        adds[carry, k, j, (carry + k + j) % 2, (carry + k + j) // 2] = 1
    cores = [
        np.einsum("ckjsd,akb,ejf->caesdbf", adds, first, second, optimize=True)
        for first, second in zip(kernel.rounded(_EXACT).cores, values.cores, strict=True)
    ]
    cores[0] = cores[0][:1]
    cores[-1] = cores[-1].sum(axis=4, keepdims=True)
    return Train(core.reshape(np.prod(core.shape[:3]), 2, -1) for core in cores)
