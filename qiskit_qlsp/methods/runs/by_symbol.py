"""Constant coefficients on a box: all steps as one table in the modes.

``u_m = V s(Λ)^m V⁻¹ u₀ + V (1 - s(Λ)^m) Λ⁻¹ V⁻¹ f``, for u less its offset. The circuit is that of
``ByModes`` with other tables, so the steps cost nothing. A table is divided by its largest entry:
the decay of the slowest mode costs no success either. A wave has other symbols, and one more field
for its initial velocity.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np

from qiskit_qlsp.equations.runs import Run
from qiskit_qlsp.exceptions import DampedDataError, LimitError, NotApplicableError
from qiskit_qlsp.methods.direct.by_modes import ByModes
from qiskit_qlsp.methods.direct.one_query import require_free_encoding
from qiskit_qlsp.methods.direct.plans import Plan, Task, plans
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.methods.program import Program
from qiskit_qlsp.operators.profiles import Symbol
from qiskit_qlsp.operators.resolution import Resolution, symbol_table
from qiskit_qlsp.tensors.arrays import GridArray
from qiskit_qlsp.validation import Array

from .decay import WAY_OUT

_TINY, _HUGE = 1e-140, 1e140


def programs(run: Run, options: SolverOptions) -> list[Program]:
    """Return the design with every mode if its table is small, and those for this data."""
    require_free_encoding(options)
    if (form := run.lines) is None:
        raise NotApplicableError(
            "it needs constant coefficients on a box, and data of a few fixed shapes"
        )
    functions = run.symbols
    names = [name for name in functions if not run.rhs.field(name).is_zero] or ["forcing"]
    symbols: dict[str, Symbol] = {
        name: functools.partial(_shifted, functions[name], form.shift) for name in names
    }
    anchor = abs(form.shift) + (run.scheme.dt * run.scheme.steps) ** (-2 if run.is_wave else -1)
    # A polynomial serves diffusion on a short line well, but a wave needs a far higher degree.
    task = Task(
        form,
        run.rhs,
        symbols,
        anchor,
        has_poles=False,
        peaks=run.resonances,
        lists_a_line=run.is_wave,
    )
    found = []
    for plan in _wave_plans(task, options) if run.is_wave else plans(task, options):
        tables = [(axes, kept) for axes, own in plan if (kept := _not_decayed(own, axes))]
        if not tables:
            raise LimitError(f"Nothing of the initial state is left at the last step. {WAY_OUT}")
        found.append(_sized_for(ByModes.of(form, tables, options), run.rhs))
    return [Program(run, inverse, run.rhs) for inverse in found]


def _wave_plans(task: Task, options: SolverOptions) -> list[Plan]:
    """Where no table serves a wave, say whether its data or its last step is the cause."""
    try:
        return plans(task, options)
    except NotApplicableError:
        if not task.data.is_readable:
            raise
    # A free wave keeps its modes, so with smooth data it fails only by being too small.
    with contextlib.suppress(NotApplicableError, DampedDataError):
        unchanged = task._replace(symbols=dict.fromkeys(task.symbols, np.ones_like))
        if task.symbols.keys() <= {"initial", "velocity"} and plans(unchanged, options):
            raise LimitError(
                "Almost nothing of the wave is left at the last step, as when it passes through "
                "zero. So tol, which is relative to u there, cannot be met. Take a few steps more "
                "or fewer."
            )
    raise LimitError(
        "The wave needs more modes than a table holds, at this tol. Its data has a jump, perhaps "
        "against a wall's value, or makes too many wavelengths across the box. Smooth the data, "
        "raise tol, or use at most 1,024 cells on an axis and 2¹⁸ in all."
    )


def _sized_for(inverse: ByModes, data: GridArray) -> ByModes:
    """Return the same gates, with the decay of this data as their condition number."""
    kappa = 1.0 if data.is_zero else max(inverse.gain(data), 1.0)
    return dataclasses.replace(
        inverse,
        description=f"all steps in one table; {inverse.description}",
        queries=inverse.queries._replace(kappa=kappa),
        suits_any_rhs=False,
        sized_on=sum(table.num_modes for table in inverse.tables),
    )


def _shifted(function: Symbol, shift: complex, values: Array) -> Array:
    return function(values + shift)


def _not_decayed(symbols: Mapping[str, Symbol], axes: Sequence[Resolution]) -> dict[str, Symbol]:
    """Leave out a term of which double precision keeps nothing."""
    peaks = [abs(symbol_table(symbol, axes)).max() for symbol in symbols.values()]
    if not all(peak < _HUGE for peak in peaks):
        raise LimitError(
            "A step is singular, or u grows past 1e140. Change dt, or shorten the run."
        )
    return dict(pair for pair, peak in zip(symbols.items(), peaks, strict=True) if peak >= _TINY)
