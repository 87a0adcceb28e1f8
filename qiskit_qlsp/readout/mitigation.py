"""Takes readout errors and gate noise out of counts, using nothing but counts.

Readout errors are measured on all zeros and all ones, and inverted bit by bit. Gate noise damps a
signal s, the distance of a frequency from that of pure noise, to ``f (s + w)``, and with every gate
tripled to ``f³ (s + 3 w)``. The two runs give the damping f, and the change of shape w as far as
it stands out from the shots. A mirror circuit gives a second, rougher value of f, which holds also
where s is zero, and shows whether any signal is left.

Source: Temme, Bravyi and Gambetta, arXiv:1612.02058, for extrapolation to zero noise; Endo,
Benjamin and Li, arXiv:1712.09271, for its exponential form.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qiskit_qlsp.engines.engine import FOLDED, MIRROR, ONES, ZEROS
from qiskit_qlsp.exceptions import QLSPError, warn
from qiskit_qlsp.methods.reading import Counts
from qiskit_qlsp.validation import Array

# Below this damping the folded circuit shows next to nothing.
_LEAST_DAMPING = 0.25
_LEAST_READOUT_CONTRAST = 0.2
# Allowances for what the model leaves out, as shares of log f: how far the mirror's rate may lie
# from a signal's, how far the gain may be off, and how large a change of shape is expected unseen.
_MIRROR_SPREAD, _GAIN_SPREAD, _SHAPE_SPREAD = 0.3, 0.1, 0.1
# The share of a correction of shape that may itself be wrong.
_CORRECTION_SPREAD = 0.5
_BLOCK = 2**22


class Mitigated(NamedTuple):
    """Frequencies without noise. The names are those of ``Frequencies``, and gain is ``1 / f``."""

    values: Array
    variances: Array
    biases: Array
    gain: float
    gain_error: float


class _Readout:
    """The inverse of each measured bit's errors. A bit that was not measured never reads one."""

    def __init__(self, zeros: Counts, ones: Counts) -> None:
        false_ones, true_ones = (_shares_of_ones(counts) for counts in (zeros, ones))
        self.bits = np.flatnonzero(true_ones).tolist()
        up, down = false_ones[self.bits], 1 - true_ones[self.bits]
        contrast = 1 - up - down
        if not self.bits or contrast.min() < _LEAST_READOUT_CONTRAST:
            raise QLSPError("Too little signal is left: a qubit reads nearly alike for 0 and 1.")
        self._inverses = np.moveaxis(np.array([[1 - down, -down], [-up, 1 - up]]) / contrast, 2, 0)
        shots = min(sum(zeros.values()), sum(ones.values()))
        self.relative_error = math.sqrt(((up + down + 1 / shots) / contrast**2).sum() / shots)

    def corrected(self, counts: Counts, states: Array, *, is_signed: bool) -> tuple[Array, Array]:
        """Return the frequencies of states and their variances, as ``Frequencies`` has them."""
        width = max(self.bits) + 1
        seen = np.array([[int(bits, 2) >> bit & 1 for bits in counts] for bit in range(width)])
        total = sum(counts.values())
        shares, found = np.array(list(counts.values())) / total, []
        for block in np.array_split(states, 1 + len(states) * len(counts) // _BLOCK):
            weights = np.ones((len(block), len(counts)))
            for bit, inverse in zip(self.bits, self._inverses, strict=True):
                if is_signed and not bit:
                    weights *= (inverse[0] - inverse[1])[seen[0]]
                else:
                    weights *= inverse[(block >> bit - is_signed & 1)[:, None], seen[bit]]
            found.append([weights @ shares, weights**2 @ shares / total])
        values, variances = np.concatenate(found, axis=1)
        possible = (states & ~(sum(1 << bit for bit in self.bits) >> is_signed & 2**63 - 1)) == 0
        return values * possible, variances * possible

    def mirror_rate(self, counts: Counts) -> tuple[float, float]:
        """Return ``-log f`` and its error, from how often the mirror gave back its ones."""
        total, floor = sum(counts.values()), 2.0 ** -len(self.bits)
        weights = np.ones(len(counts))
        for bit, inverse in zip(self.bits, self._inverses, strict=True):
            weights *= inverse[1, [int(bits, 2) >> bit & 1 for bits in counts]]
        shares = np.array(list(counts.values())) / total
        excess = float(weights @ shares) - floor
        error = math.sqrt((np.cov(weights, aweights=shares, ddof=0) + 1 / total) / total)
        if excess < 3 * error:
            return math.inf, math.inf
        return -math.log(min(excess / (1 - floor), 1.0)) / 2, error / excess / 2


def mitigated(counts: dict[str, Counts], states: Array, bases: str) -> Mitigated:
    """Return the frequencies of states at zero noise, or warn that too little signal is left."""
    readout, is_signed = _Readout(counts[ZEROS], counts[ONES]), bases != "Z"
    floor = 0.0 if is_signed else 2.0 ** -len(readout.bits)

    def signal(suffix: str) -> tuple[Array, Array]:
        rows = [readout.corrected(counts[b + suffix], states, is_signed=is_signed) for b in bases]
        values, variances = np.moveaxis(np.array(rows), 1, 0)
        return values - floor, variances + sum(counts[bases[0] + suffix].values()) ** -2.0

    (once, once_variance), (thrice, thrice_variance) = signal(""), signal(FOLDED)
    rate, rate_error = readout.mirror_rate(counts[MIRROR])
    if math.exp(-rate) >= _LEAST_DAMPING:
        prior = rate, math.hypot(rate_error, _MIRROR_SPREAD * rate)
        rate, rate_error = _rate(once, once_variance, thrice, thrice_variance, prior)
    if (f := math.exp(-rate)) < _LEAST_DAMPING:
        warn(
            f"Too little signal is left to mitigate: under {_LEAST_DAMPING:.0%} of it survives the "
            "gates. Only readout was corrected. Try a larger tol or a smaller system."
        )
        return Mitigated(once + floor, once_variance, np.ones_like(once), 1.0, 0.0)
    change = (thrice - f**2 * once) / (2 * f**3)
    noise = (thrice_variance + f**4 * once_variance) / (2 * f**3) ** 2
    # The change counts by the share of it that shot noise cannot explain, as in James and Stein's
    # estimator. What is not taken out stays in the error bars.
    excess, scatter = float(np.sum(change**2 - noise)), math.sqrt(2 * np.sum(noise**2))
    expected = (_SHAPE_SPREAD * rate / f) ** 2 * np.sum(once**2)
    real = max(excess - 2 * scatter, expected)
    share = real / (real + noise.sum())
    values = floor + once / f - share * change
    variances = ((1 + share / 2) / f) ** 2 * once_variance
    variances += (share / (2 * f**3)) ** 2 * thrice_variance
    gain_error = math.hypot(rate_error, _GAIN_SPREAD * rate, readout.relative_error)
    unseen = share * (1 - share) * noise + (gain_error * floor) ** 2
    biases = np.sqrt(unseen + (_CORRECTION_SPREAD * share * change) ** 2)
    return Mitigated(values, variances, biases, 1 / f, gain_error)


def _rate(
    once: Array,
    once_variance: Array,
    thrice: Array,
    thrice_variance: Array,
    prior: tuple[float, float],
) -> tuple[float, float]:
    """Return ``-log f`` and its error: the two runs' own, weighed with the mirror's."""
    rate, error = prior
    power, cross = float(np.sum(once**2 - once_variance)), float(np.sum(once * thrice))
    power_error = math.sqrt(4 * np.sum(once**2 * once_variance))
    cross_error = math.sqrt(np.sum(once**2 * thrice_variance + thrice**2 * once_variance))
    if power < 2 * power_error or cross < 2 * cross_error:
        return prior
    own = math.log(power / cross) / 2
    own_error = math.hypot(cross_error / cross, power_error / power / 2) / 2
    weight = error**2 / (error**2 + own_error**2)
    return max(rate + weight * (own - rate), 0.0), math.sqrt(weight) * own_error


def _shares_of_ones(counts: Counts) -> Array:
    ones = np.array([[bit == "1" for bit in reversed(bits)] for bits in counts])
    return np.asarray(np.average(ones, axis=0, weights=list(counts.values())))
