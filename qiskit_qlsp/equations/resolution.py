"""Finds data that falls between the points or the times at which it is read.

A probe *stands out* if its value lies outside the values read around it, by several times their
range. Smooth data does not, since it varies as much around the probe, and neither does a step,
since one of its sides is read. The work does not depend on the size of a uniform grid.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from qiskit_qlsp.equations.inputs import TIME_PROBES, Input, Spacing
from qiskit_qlsp.equations.signatures import COORDINATES
from qiskit_qlsp.exceptions import warn
from qiskit_qlsp.validation import Array

# How many times the range of its neighbours a probe must lie outside them.
CONTRAST = 4.0
# Before the first point read and after the last, smooth data is extrapolated, and strays further.
_MARGIN_FACTOR = 5.0
# Where in its cell a probe is put, by axis. They differ so that no diagonal hides a thin strip.
_PHASES = (0.5, 0.25, 0.625, 0.5)
# The logarithm of a coefficient that is zero.
VANISHED = -600.0


def missed_in_space(inputs: Iterable[Input], end_time: float = 0.0) -> list[str]:
    """Return a message for each input that has a feature narrower than a cell."""
    messages = []
    for data in inputs:
        if (found := data.missed_by_cells(end_time)) is None:
            found = _standing_out(data, [*data.spacings, Spacing()], end_time)
        if found.size:
            place = zip(COORDINATES, found[:-1, 0], strict=False)
            messages.append(
                f"{data.name} has a feature near {', '.join(f'{n} = {x:.4g}' for n, x in place)} "
                "that is narrower than a cell, so the grid misses it or gives it the wrong weight. "
                "Use more cells, or spread it over one."
            )
    return messages


def missed_in_time(inputs: Iterable[Input], dt: float, end_time: float, first: float) -> list[str]:
    """Return a message for each input with a pulse shorter than the steps, read from ``first``."""
    return [
        f"{data.name} has a pulse near t = {found[0]:.4g} that is shorter than dt = {dt:g}, so the "
        "time steps miss it or give it the wrong weight. Lower dt, or spread it over one step."
        for data in inputs
        if (found := _pulses(data, Spacing(dt, 0, end_time, first, end_time))).size
    ]


def warn_of(messages: Iterable[str]) -> None:
    """Give each message as a warning."""
    for message in messages:
        warn(message)


def resolving_step(inputs: Sequence[Input], end_time: float) -> float:
    """Return a step with which an adaptive integrator meets every pulse that the probes find."""
    step = end_time / 16
    while step > end_time / TIME_PROBES and any(
        _pulses(data, Spacing(step, 0, end_time), contrast=0.5).size for data in inputs
    ):
        step /= 4
    return step


def peak_times(inputs: Iterable[Input], end_time: float) -> list[float]:
    """Return the times at which the inputs are largest and smallest."""
    times: set[float] = set()
    for data in (each for each in inputs if each.varies_in_time):
        points, values = data.probe(end_time)
        values = np.nan_to_num(values)
        peaks = [*values.argmin(axis=1), *values.argmax(axis=1), (values**2).sum(axis=0).argmax()]
        times.update(points[-1, peaks])
    return sorted(times)


def _pulses(data: Input, time: Spacing, contrast: float = CONTRAST) -> Array:
    if not data.varies_in_time:
        return np.zeros(0)
    spacings = [*(Spacing() for _ in data.spacings), time]
    return np.asarray(_standing_out(data, spacings, time.high, contrast)[-1])


def _standing_out(
    data: Input, spacings: Sequence[Spacing], end_time: float, contrast: float = CONTRAST
) -> Array:
    """Return the probes that a grid of these spacings, laid around each, would not see."""
    if not any(axis.width for axis in spacings):
        return np.zeros((len(spacings), 0))
    points, values = data.probe(end_time)
    spacings = [_without_ends(axis) for axis in spacings]
    noise = noise_of(values)
    on_edge = np.array([_onto_edge(*each) for each in zip(spacings, points, strict=True)])
    in_margin = (on_edge != points).any(axis=0)
    contrasts = np.where(in_margin, _MARGIN_FACTOR * contrast, contrast)
    by_ratio = data.logarithmic & ~in_margin

    # Two neighbours rule out nearly all probes. The likeliest of the rest get all 4 per axis.
    pair = data.values(_neighbours(spacings, points, [1, 2])).swapaxes(0, 1)
    excess = excess_of(values, pair, contrasts, noise, by_ratio)
    corners = list(itertools.product(*(range(4 if axis.width else 1) for axis in spacings)))
    likely = np.flatnonzero(excess > 0)
    likely = likely[np.argsort(-excess[likely], kind="stable")][: len(excess) // 4 // len(corners)]
    if not likely.size:
        return points[:, likely]
    lines = _neighbours(spacings, points[:, likely], [0, 1, 2, 3])
    neighbours = np.stack([lines[np.arange(len(spacings)), corner] for corner in corners], axis=1)
    around = data.values(neighbours).swapaxes(0, 1)
    values = values[:, likely]
    if data.logarithmic:  # A material may vanish on a side, as r² does at a sphere's centre.
        sides = [_onto_side(*each) for each in zip(spacings, points[:, likely], strict=True)]
        values = np.where(data.values(np.array(sides)) > VANISHED, values, np.nan)
    elif in_margin[likely].any():
        # Data that only sets in from zero before the first point read is a step, not a pulse.
        size = abs(around).max(axis=0)
        from_zero = in_margin[likely] & (abs(data.values(on_edge[:, likely])) <= 0.01 * size)
        values = np.where(from_zero & (abs(values) <= size), np.nan, values)
    excess = excess_of(values, around, contrasts[likely], noise, by_ratio[likely])
    return points[:, likely[excess > 0]]


def _without_ends(axis: Spacing) -> Spacing:
    """Do not count the ends as read: a feature on one would be taken for its own neighbour."""
    if not axis.width:
        return axis
    first = axis.low + axis.width / 2 if axis.first == axis.low else axis.first
    last = axis.high - axis.width / 2 if axis.last == axis.high else axis.last
    return dataclasses.replace(axis, first=first, last=last)


def _neighbours(spacings: Sequence[Spacing], probes: Array, which: list[int]) -> Array:
    """Return, by axis, some of four places read around each probe. The nearest are 1 and 2."""
    lines = np.repeat(probes[:, None], len(which), axis=1)
    offsets = np.arange(-1, 3)[which, None]
    # A probe outside the points read has its neighbours so many cells within them.
    inward = np.array([1, 0, 0.6, 0.3])[which, None]
    for axis, probe, line, phase in zip(spacings, probes, lines, _PHASES, strict=False):
        if axis.width:
            line += axis.width * (offsets - phase)
            np.copyto(line, axis.first + axis.width * inward, where=probe < axis.first)
            np.copyto(line, axis.last - axis.width * inward, where=probe > axis.last)
            np.clip(line, axis.low, axis.high, out=line)
    return lines


def _onto_edge(axis: Spacing, probes: Array) -> Array:
    """Move the probes that lie outside the points read onto the end of the axis."""
    return np.where(probes < axis.first, axis.low, np.where(probes > axis.last, axis.high, probes))


def _onto_side(axis: Spacing, probes: Array) -> Array:
    """Move the probes that lie within a cell of an end of the axis onto it."""
    inner = dataclasses.replace(axis, first=axis.low + axis.width, last=axis.high - axis.width)
    return _onto_edge(inner, probes)


def excess_of(
    values: Array, around: Array, contrast: Array | float, noise: Array, by_ratio: Array
) -> Array:
    """Return how far each probe stands out: above zero if it does, in any channel.

    Where ``by_ratio``, the values are log D, and it is enough that D or 1/D stands out. That is
    not asked beside a boundary, towards which a smooth D, such as r², may fall steeply.
    """
    least, most = np.fmin.reduce(around), np.fmax.reduce(around)
    allowed = contrast * (most - least)
    if by_ratio.any():
        allowed = np.where(by_ratio, np.log1p(-contrast * np.expm1(least - most)), allowed)
    excess = np.maximum(values - most, least - values) - allowed - noise
    return np.asarray(np.nan_to_num(excess, nan=-1.0).max(axis=0))


def noise_of(values: Array) -> Array:
    """Return the height, by channel, below which a feature is rounding or does not matter."""
    least, most = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    size = np.maximum(most, -least)
    return np.asarray(1e-3 * (most - least) + 1e-6 * size + 1e-12 * np.fmax.reduce(size))[:, None]
