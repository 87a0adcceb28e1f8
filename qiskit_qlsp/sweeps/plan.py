"""From a problem and its axes to one job for each point."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import GeneratorType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from qiskit_qlsp.engines.options import Limits
from qiskit_qlsp.equations import ODE, LinearSystem, TimeStepper
from qiskit_qlsp.equations.functionals import equation_of
from qiskit_qlsp.exceptions import QLSPError, held_warnings
from qiskit_qlsp.methods.loading import VectorLike
from qiskit_qlsp.solving.building import Solvable
from qiskit_qlsp.solving.options import SOLVER_OPTIONS, solver_options
from qiskit_qlsp.validation import check_choice

from . import equations
from .fingerprint import fingerprint
from .point import OPTIONS, Job, describe
from .result import Label, SweepTask

MAX_POINTS = 100_000

SweepSystem: TypeAlias = Solvable | tuple[Solvable, VectorLike]
SweepProblem: TypeAlias = SweepSystem | Callable[..., SweepSystem]


class _Built(NamedTuple):
    """What the problem gave for one combination of its axes. ``A`` may be an equation."""

    A: Any = None
    b: Any = None
    digest: str = ""
    warnings: tuple[str, ...] = ()
    error: str | None = None


class SweepPlan:
    """The checked axes of a sweep, each a mapping from labels to values."""

    def __init__(self, problem: Any, axes: Mapping[str, object], task: SweepTask) -> None:
        if not isinstance(axes, Mapping) or not axes:
            raise QLSPError('axes must map names to values, such as {"tol": [1e-2, 1e-4]}.')
        self.problem, self.task = problem, task
        self._is_integral = task in ("integral", "estimate_integral")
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

    def jobs(self, limits: Limits | None, *, fingerprints: bool) -> list[Job]:
        """Build each distinct system once, and return a job for each point, in order."""
        digests = {
            (name, label): fingerprint(value) if fingerprints and name != "weight" else ""
            for name in self._option_axes
            for label, value in self.axes[name].items()
        }
        systems: dict[tuple[Label, ...], _Built] = {}
        jobs = []
        for labels in itertools.product(*self.axes.values()):
            point = dict(zip(self.axes, labels, strict=True))
            key = tuple(point[name] for name in self._problem_axes)
            if key not in systems:
                built = self._build(self._values(point, self._problem_axes))
                systems[key] = self._with_digest(built) if fingerprints else built
            given = {name: digests[name, point[name]] for name in self._option_axes}
            jobs.append(self._job(point, systems[key], given, limits))
        return jobs

    def _values(self, point: dict[str, Label], names: list[str]) -> dict[str, Any]:
        return {name: self.axes[name][point[name]] for name in names}

    def _is_equation(self, built: _Built) -> bool:
        return self._is_integral or isinstance(built.A, ODE)

    def _with_digest(self, built: _Built) -> _Built:
        if built.error is not None or not self._is_equation(built):
            return built._replace(digest=fingerprint([built.A, built.b]))
        try:
            with held_warnings():
                return built._replace(digest=fingerprint(equations.content(built.A)))
        except Exception as error:
            return _Built(error=describe(error))

    def _job(
        self,
        point: dict[str, Label],
        built: _Built,
        digests: Mapping[str, object],
        limits: Limits | None,
    ) -> Job:
        """Return the job of a point. It has a fingerprint if its system has a digest."""
        if built.error is not None:
            return Job(self.task, point, error=built.error)
        options = self._values(point, self._option_axes)
        system: tuple[Solvable, VectorLike | None] | bytes = built.A, options.pop("b", built.b)
        if self._is_equation(built):
            weight = options.pop("weight", 1)
            try:
                system = equations.packed(built.A, weight)
                if built.digest and self._is_integral:  # A weight is known by its grid values.
                    digests = {**digests, "weight": equations.weight_content(built.A, weight)}
            except Exception as error:
                return Job(self.task, point, error=describe(error))
        inputs = fingerprint([built.digest, digests]) if built.digest else ""
        return Job(self.task, point, system, options, limits, built.warnings, inputs)

    def _find_problem_axes(self) -> list[str]:
        """Return the axes that go to the problem's function. Its parameters win over options."""
        options = OPTIONS[self.task]
        try:
            signature = inspect.signature(self.problem if self._is_function else lambda: None)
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

    def _build(self, arguments: dict[str, object]) -> _Built:
        with held_warnings() as caught:
            if not self._is_function:
                return _Built(*self._matrix_and_rhs(self.problem), warnings=tuple(caught))
            try:
                matrix, rhs = self._matrix_and_rhs(self.problem(**arguments))
            except Exception as error:
                return _Built(error=describe(error))
        # A function may fill the same arrays again for the next point.
        return _Built(_copied(matrix), _copied(rhs), warnings=tuple(caught))

    def _matrix_and_rhs(self, system: Any) -> tuple[object, object]:
        if self._is_integral:
            equation_of(system)  # This refuses anything but an equation.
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


def _copied(value: Any) -> object:
    return value.copy() if isinstance(value, np.ndarray) or sp.issparse(value) else value


def _labelled(name: object, values: Any) -> dict[Label, Any]:
    """Return an axis's values by label: a mapping's key, a number or text itself, or a position."""
    if not isinstance(name, str):
        raise QLSPError(f"The names of axes must be text, not {name!r}.")
    if isinstance(values, Mapping):
        labels, items = list(values), list(values.values())
    else:
        is_array = isinstance(values, np.ndarray) and values.ndim > 0
        is_list = is_array or isinstance(values, Sequence | set | frozenset | GeneratorType)
        listed: Iterable[object] = values if is_list and not isinstance(values, str) else [values]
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


def _is_label(value: object) -> bool:
    return math.isfinite(value) if isinstance(value, float) else isinstance(value, str | int | None)
