"""From a problem and its axes to one job for each point."""

from __future__ import annotations

import dataclasses
import inspect
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from types import GeneratorType
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qiskit_qlsp.engines.options import Limits
from qiskit_qlsp.equations import ODE, LinearSystem, TimeStepper
from qiskit_qlsp.equations.functionals import equation_of
from qiskit_qlsp.exceptions import QLSPError, held_warnings
from qiskit_qlsp.solving.options import SOLVER_OPTIONS, solver_options
from qiskit_qlsp.validation import check_choice

from . import integrals
from .fingerprint import fingerprint
from .point import VERSION, Job, describe, option_names
from .result import SweepPoint

MAX_POINTS = 100_000


class Planned(NamedTuple):
    """A job, or the failed point if its system could not be built, and its inputs' fingerprint."""

    work: Job | SweepPoint
    inputs: str


class _System(NamedTuple):
    matrix: Any = None
    rhs: Any = None
    digest: str = ""
    warnings: tuple[str, ...] = ()
    error: str | None = None


class SweepPlan:
    """The checked axes of a sweep, each a mapping from labels to values."""

    def __init__(self, problem: Any, axes: Mapping[str, Any], task: str) -> None:
        if not isinstance(axes, Mapping) or not axes:
            raise QLSPError('axes must map names to values, such as {"tol": [1e-2, 1e-4]}.')
        self.problem, self.task = problem, task
        self.axes = {name: _labelled(name, values) for name, values in axes.items()}
        if (count := math.prod(map(len, self.axes.values()))) > MAX_POINTS:
            raise QLSPError(
                f"axes give {count:,} points, and the limit is {MAX_POINTS:,}. Split them."
            )
        # Linear operators and gates can be called too.
        is_operator = hasattr(problem, "shape") or hasattr(problem, "num_qubits")
        self._is_function = inspect.isroutine(problem) or (callable(problem) and not is_operator)
        self._problem_axes = self._find_problem_axes()
        self._option_axes = [name for name in self.axes if name not in self._problem_axes]
        self._check_options()

    def jobs(self, limits: Limits | None, *, fingerprints: bool) -> list[Planned]:
        """Build each distinct system once, and return the points in order."""
        digest = fingerprint if fingerprints else lambda _: ""
        digests = {
            (name, label): "" if name == "weight" else digest(value)
            for name in self._option_axes
            for label, value in self.axes[name].items()
        }
        systems: dict[tuple[Any, ...], _System] = {}
        planned = []
        for labels in itertools.product(*self.axes.values()):
            parameters = dict(zip(self.axes, labels, strict=True))
            values = {name: self.axes[name][label] for name, label in parameters.items()}
            key = tuple(parameters[name] for name in self._problem_axes)
            if key not in systems:
                system = self._build({name: values[name] for name in self._problem_axes})
                systems[key] = self._digested(system) if fingerprints else system
            system = systems[key]
            if system.error is not None:
                failed = SweepPoint(parameters=parameters, error=system.error, version=VERSION)
                planned.append(Planned(failed, ""))
                continue
            options = {name: values[name] for name in self._option_axes}
            given = {name: digests[name, parameters[name]] for name in options}
            if self._is_equation(system):
                work = Job(self.task, parameters, None, None, options, limits, system.warnings)
                planned.append(self._of_equation(work, system, given if fingerprints else None))
                continue
            rhs = options.pop("b", system.rhs)
            job = Job(self.task, parameters, system.matrix, rhs, options, limits, system.warnings)
            planned.append(Planned(job, digest([system.digest, given])))
        return planned

    def _is_equation(self, system: _System) -> bool:
        return self.task in integrals.OPTIONS or isinstance(system.matrix, ODE)

    def _digested(self, system: _System) -> _System:
        if not self._is_equation(system) or system.error is not None:
            return system._replace(digest=fingerprint([system.matrix, system.rhs]))
        try:
            with held_warnings():
                return system._replace(digest=fingerprint(integrals.content(system.matrix)))
        except Exception as error:
            return _System(error=describe(error))

    def _of_equation(self, job: Job, system: _System, given: dict[str, Any] | None) -> Planned:
        """Pack the equation and the weight, which is told from others by its values on the grid."""
        options = dict(job.options)
        weight, inputs = options.pop("weight", 1), ""
        try:
            packed = integrals.packed(system.matrix, weight)
            if given is not None:
                if self.task in integrals.OPTIONS:
                    given = given | {"weight": integrals.weight_content(system.matrix, weight)}
                inputs = fingerprint([system.digest, given])
        except Exception as error:
            failed = SweepPoint(parameters=job.parameters, error=describe(error), version=VERSION)
            return Planned(failed, "")
        return Planned(dataclasses.replace(job, matrix=packed, options=options), inputs)

    def _find_problem_axes(self) -> list[str]:
        """A name that the function lists is its own, even if the task has an option so named."""
        options = option_names(self.task)
        try:
            signature = (
                inspect.signature(self.problem) if self._is_function else inspect.Signature()
            )
        except ValueError:
            raise QLSPError("problem does not name its parameters. Wrap it in a lambda.") from None
        parameters = signature.parameters.values()
        listed = [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        if not any(p.kind is p.VAR_KEYWORD for p in parameters):
            for name in self.axes:
                check_choice(name, "axis", dict.fromkeys([*listed, *options]))
        names = [name for name in self.axes if name in listed or name not in options]
        try:
            signature.bind(**dict.fromkeys(names))
        except TypeError as error:
            raise QLSPError(f"axes do not fit the problem's function: {error}.") from None
        return names

    def _check_options(self) -> None:
        for name in self._option_axes:
            for value in self.axes[name].values():
                if name in SOLVER_OPTIONS:
                    solver_options(**{name: value})
                elif name == "b" and np.isscalar(value):
                    raise QLSPError('The axis "b" lists whole right-hand sides. For one, use [b].')
        if self.task == "estimate" and "backend" not in self._option_axes:
            raise QLSPError(
                'An estimate needs devices. Add an axis such as {"backend": ["heron"]}.'
            )

    def _build(self, arguments: dict[str, Any]) -> _System:
        with held_warnings() as caught:
            if not self._is_function:
                return _System(*self._matrix_and_rhs(self.problem), warnings=tuple(caught))
            try:
                matrix, rhs = self._matrix_and_rhs(self.problem(**arguments))
            except Exception as error:
                return _System(error=describe(error))
        # A function may fill the same arrays again for the next point.
        copies = (
            v.copy() if isinstance(v, np.ndarray) or sp.issparse(v) else v for v in (matrix, rhs)
        )
        return _System(next(copies), next(copies), warnings=tuple(caught))

    def _matrix_and_rhs(self, system: Any) -> tuple[Any, Any]:
        if self.task in integrals.OPTIONS:
            equation_of(system)
            return system, None
        has_axis = "b" in self._option_axes
        needs_rhs = self.task == "solve" and not has_axis
        if isinstance(system, ODE):
            if has_axis:
                raise QLSPError('An equation has its own b. With the axis "b", give ode.steady().')
            return system, None
        if isinstance(system, TimeStepper):
            if system.steps == 1:
                return system.matrix(), system.rhs(0, system.initial_state) if needs_rhs else None
            system = system.all_steps()
        if isinstance(system, LinearSystem):
            return system.matrix, system.rhs if needs_rhs else None
        if isinstance(system, tuple) and len(system) == 2:
            return system[0], None if has_axis else system[1]
        if needs_rhs:
            raise QLSPError(
                f"problem gives a {type(system).__name__} and no right-hand side. Give a tuple "
                '(A, b), a LinearSystem or a TimeStepper, or add the axis "b".'
            )
        return system, None


def _labelled(name: Any, values: Any) -> dict[Any, Any]:
    """Numbers and text label themselves; anything else goes by its key or its position."""
    if not isinstance(name, str):
        raise QLSPError(f"The names of axes must be text, not {name!r}.")
    if isinstance(values, Mapping):
        labels, items = list(values), list(values.values())
    else:
        is_array = isinstance(values, np.ndarray) and values.ndim > 0
        is_list = is_array or isinstance(values, Sequence | set | frozenset | GeneratorType)
        listed: Iterable[Any] = values if is_list and not isinstance(values, str) else [values]
        items = [_native(item) for item in itertools.islice(listed, MAX_POINTS + 1)]
        labels = items if all(map(_is_label, items)) else list(range(len(items)))
    labels = [_native(label) for label in labels]
    if not all(map(_is_label, labels)):
        raise QLSPError(f"The keys of the axis {name!r} must be text or finite numbers.")
    if not labels or len(set(labels)) < len(labels):
        cause = "lists a value twice" if labels else "is empty"
        raise QLSPError(f"The axis {name!r} {cause}. List each of its values once.")
    return dict(zip(labels, items, strict=True))


def _native(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _is_label(value: Any) -> bool:
    return isinstance(value, str | int | None) or (
        isinstance(value, float) and math.isfinite(value)
    )
