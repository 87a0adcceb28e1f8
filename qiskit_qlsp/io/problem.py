"""Problem files: an equation, its grid, its time steps and solver settings, in TOML."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias, cast

import numpy as np

from qiskit_qlsp import equations
from qiskit_qlsp.equations.boundaries import SIDES
from qiskit_qlsp.equations.mesh_files import NumberedMesh, read_mesh
from qiskit_qlsp.equations.named_outputs import Weights
from qiskit_qlsp.equations.pde import PDE
from qiskit_qlsp.equations.signatures import COORDINATES
from qiskit_qlsp.io.expressions import FUNCTIONS, Expression
from qiskit_qlsp.io.readers import read_array, read_matrix, read_vector
from qiskit_qlsp.io.toml_tables import Table, read_table
from qiskit_qlsp.io.weights import parse_weight
from qiskit_qlsp.validation import (
    Array,
    Sparse,
    check_choice,
    check_positive,
    check_real,
    per_unknown,
)

FORMAT = 1

# A number, a formula of position or time, or lists of those.
_Entry: TypeAlias = complex | Expression
_Entries: TypeAlias = "_Entry | list[_Entries]"
# A vector or matrix of an ODE system, which may depend on time.
_Term: TypeAlias = "_Entries | Array | Sparse | Callable[[float], Array]"
_ODE: TypeAlias = equations.LinearODE | equations.QuadraticODE

# For each type of equation, the keys it needs and those it may have.
_EQUATIONS = {
    "convection-diffusion": (
        ["domain"],
        [
            "diffusion",
            "velocity",
            "reaction",
            "source",
            "initial",
            "capacity",
            "quadratic_reaction",
            "breaks",
        ],
    ),
    "wave": (["domain"], ["speed", "initial", "initial_velocity", "source", "breaks"]),
    "burgers": (["domain", "viscosity", "initial"], ["source"]),
    "stokes": (["domain"], ["viscosity", "force", "breaks"]),
    "linear-ode": (["linear"], ["forcing", "initial", "mass"]),
    "quadratic-ode": (["quadratic", "linear", "initial"], ["forcing"]),
}
_PDES: dict[str, Callable[..., PDE]] = {
    "convection-diffusion": equations.ConvectionDiffusion,
    "wave": equations.Wave,
    "burgers": equations.Burgers,
    "stokes": equations.Stokes,
}
_ODES: dict[str, Callable[..., _ODE]] = {
    "linear-ode": equations.LinearODE,
    "quadratic-ode": equations.QuadraticODE,
}
_SETTINGS = {
    "solver": ["tol", "method", "encoding"],
    "grid": ["cells", "unknowns", "method", "flux"],
    "time": ["dt", "steps", "scheme", "all_at_once"],
    "carleman": ["order", "truncation_tol"],
    "integral": ["weight", "error", "confidence"],
}
_BOUNDARIES: dict[str, tuple[Callable[..., object], list[str]]] = {
    "dirichlet": (equations.Dirichlet, ["value"]),
    "neumann": (equations.Neumann, ["value"]),
    "robin": (equations.Robin, ["a", "b", "value"]),
    "periodic": (equations.Periodic, []),
    "free-slip": (equations.FreeSlip, []),
}


@dataclass(frozen=True)
class Problem:
    """What a problem file states.

    Attributes:
        ode: The system of ODEs, discretised if the file states a PDE.
        stepper: Its time steps, or ``None`` if the steady state ``ode.steady()`` is wanted.
        exact: The exact solution as ``model_errors`` takes it, or ``None``.
        all_at_once: Whether all steps are to be solved as one linear system.
        tol: The relative error allowed to the solver.
        method: The solver's method. The solver checks its name.
        encoding: The solver's block encoding. The solver checks its name.
        integral: The keywords of ``integral`` that the file gives, such as ``weight``.
        parameters: The numbers that the file names for its formulas.
    """

    ode: equations.LinearODE | equations.QuadraticODE
    stepper: equations.TimeStepper | None
    exact: _Term | None
    all_at_once: bool
    tol: float
    method: str
    encoding: str
    integral: Mapping[str, Weights] = field(default_factory=dict)
    parameters: Mapping[str, complex] = field(default_factory=dict)


def read_problem(
    path: str | os.PathLike[str],
    *,
    cells: int | Sequence[int] | None = None,
    unknowns: int | Sequence[int] | None = None,
    time: Mapping[str, float | str] | None = None,
) -> Problem:
    r"""Read a problem file.

    Args:
        path: The TOML file.
        cells: For a PDE, the cells along each axis, in place of the file's grid size.
        unknowns: The unknowns along each axis, likewise.
        time: Any of ``dt``, ``steps``, ``scheme`` and ``order``, in place of the file's.

    Raises:
        QLSPError: Naming the file, the line and the cause.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("rod.toml").write_text(
        ...     'equation = { type = "convection-diffusion", domain = [0, 1], source = "sin(x)" }\n'
        ...     'boundary.default = "dirichlet"\n'
        ...     "grid.unknowns = 8"
        ... )
        >>> read_problem("rod.toml").ode.size
        8
    """
    counts = {"cells": cells, "unknowns": unknowns}
    size = {key: count for key, count in counts.items() if count is not None}
    return _Reader(read_table(path)).problem(size, time or {})


class _Reader:
    """Builds a problem from a file's tables, with the file's parameters known to each formula."""

    def __init__(self, root: Table) -> None:
        version = root.values.get("format", FORMAT)
        if type(version) is not int or version < 1:
            root.fail("format", f"must be a whole number without quotes, such as {FORMAT}.")
        if version > FORMAT:
            root.fail("format", f"{version} is newer than format {FORMAT}. Upgrade qiskit-qlsp.")
        root.allow(["format", "parameters", "equation", "boundary", *_SETTINGS], _SETTINGS)
        root.require("equation")
        for name, keys in _SETTINGS.items():
            root.table(name).allow(keys, _SETTINGS)
        self.root, self.equation = root, root.table("equation")
        self.parameters: dict[str, complex] = {}
        given = root.table("parameters")
        for name in given.values:
            if not name.isidentifier() or name in (*COORDINATES, "t", "pi", "e", *FUNCTIONS):
                given.fail(name, "is taken, or cannot be a name in a formula. Choose another.")
            self.parameters[name] = cast(complex, self.scalar(given, name))

    def problem(self, size: Mapping[str, object], overrides: Mapping[str, float | str]) -> Problem:
        root, equation = self.root, self.equation
        if "type" not in equation:
            every = {key for keys in _EQUATIONS.values() for key in keys[0] + keys[1]}
            equation.allow(["type", "exact", *sorted(every)], _SETTINGS)
        kind = _choice(equation, "type", list(_EQUATIONS))
        needed, optional = _EQUATIONS[kind]
        equation.allow(["type", *needed, *optional, "exact"], _SETTINGS)
        equation.require(*needed)
        is_pde = kind in _PDES
        is_quadratic = kind in ("burgers", "quadratic-ode") or "quadratic_reaction" in equation
        tables = {"boundary": is_pde, "grid": is_pde, "carleman": is_quadratic}
        for name, applies in (tables | {"time": kind != "stokes"}).items():
            if name in root and not applies:
                root.fail(name, f"does not apply to type {kind!r}. Remove it.")
        given = [key for key in ("quadratic_reaction", "initial") if key in equation]
        is_unsteady = kind in ("wave", "burgers", "quadratic-ode")
        if "time" not in root and (is_unsteady or given):
            cause = f"type {kind!r} has no steady form" if is_unsteady else f"{given[0]} is given"
            root.fail(None, f"[time] is missing, but {cause}. Add it, with dt and steps.")
        if overrides and "time" not in root:
            root.fail(None, f"[time] is missing, so {', '.join(overrides)} cannot be changed.")
        if size and not is_pde:
            equation.fail("type", "has no grid, so its cells or unknowns cannot be changed.")
        ode, exact = self.pde(kind, size) if is_pde else self.ode(kind)
        time, solver = root.table("time"), root.table("solver")
        if "time" not in root and (ode.linear.varies or ode.forcing.varies):
            root.fail(None, "[time] is missing, but a formula uses t. Add it, with dt and steps.")
        all_at_once = time.values.get("all_at_once", False)
        if not isinstance(all_at_once, bool):
            time.fail("all_at_once", "must be true or false, without quotes.")
        with solver.blamed():
            tol = check_positive(self.scalar(solver, "tol"), "tol", 1) if "tol" in solver else 1e-3
        stepper = self.stepper(ode, overrides) if "time" in root else None
        method, encoding = (_word(solver, key, "auto") for key in ("method", "encoding"))
        solving = all_at_once, tol, method, encoding
        return Problem(ode, stepper, exact, *solving, self.integral(), self.parameters)

    def integral(self) -> dict[str, Weights]:
        """Return the number that is asked for, and its error."""
        table = self.root.table("integral")
        asked: dict[str, Weights] = {
            key: self.scalar(table, key) for key in table.values if key != "weight"
        }
        if "weight" in table:
            with table.blamed():
                asked["weight"] = parse_weight(
                    str(table.values["weight"]), "weight", self.parameters
                )
        return asked

    def pde(self, kind: str, size: Mapping[str, object]) -> tuple[_ODE, _Entries | None]:
        """Return the discretised equation, and its exact solution if the file gives one."""
        equation, grid = self.equation, self.root.table("grid")
        domain = self.domain()
        if isinstance(domain, NumberedMesh):
            dimension, names = domain.mesh.dim(), list(domain.mesh.boundaries)
        else:
            axes = domain if isinstance(domain, list) else []
            dimension = len(axes) if any(isinstance(axis, list) for axis in axes) else 1
            names = [side for pair in SIDES[:dimension] for side in pair]
        variables = [*COORDINATES[:dimension], "t"]
        is_flow = kind == "stokes"
        is_vector = dimension == 1 or isinstance(domain, NumberedMesh)
        terms = {
            key: self.scalar(equation, key, () if key == "viscosity" else variables)
            if key == "viscosity" or (key == "exact" and not is_flow)
            else self.data(equation, key, variables, is_vector)
            for key in equation.values
            if key not in ("type", "domain", "breaks")
        }
        if "breaks" in equation:
            terms["breaks"] = self.nested(equation, "breaks")
        exact = cast("_Entry | None", terms.pop("exact", None))
        sides = self.root.table("boundary")
        sides.allow([*names, "default"])
        boundary = {
            side: self.boundary(sides, side, variables, is_flow=is_flow) for side in sides.values
        }
        options: dict[str, object] = {
            key: _word(grid, key) for key in ("method", "flux") if key in grid
        }
        if size:  # A fault in it is not to be blamed on the file's own counts.
            for key in ("cells", "unknowns"):
                grid.values.pop(key, None)
        options |= size or {
            key: self.counts(grid, key) for key in ("cells", "unknowns") if key in grid
        }
        with equation.blamed(sides):
            pde = _PDES[kind](domain, boundary=boundary, **terms)
        discretize: Callable[..., equations.ODE] = pde.discretize
        with grid.blamed(equation, sides):
            ode = discretize(**options)
        assert isinstance(ode, _ODE)
        return ode, exact

    def domain(self) -> _Entries | NumberedMesh:
        """Return the ends of a box's axes, or the mesh in a file."""
        equation = self.equation
        if not isinstance(given := equation.values["domain"], str | dict):
            return self.nested(equation, "domain")
        if isinstance(given, str):
            equation.values["domain"] = {"file": given}
        source = equation.table("domain")
        with source.blamed():
            return read_mesh(_path(source))

    def data(self, table: Table, key: str, variables: Sequence[str], is_vector: bool) -> object:
        """Return a number, a formula, an array from a file, a list of such, or a table by parts."""
        given = table.values[key]
        if isinstance(given, dict):
            inner = table.table(key)
            if "file" not in inner:
                return {part: self.data(inner, part, variables, is_vector) for part in given}
            with inner.blamed():
                return read_array(_path(inner), is_vector=is_vector)
        if isinstance(given, list) and any(isinstance(item, dict) for item in given):
            each = (table.with_value(key, item) for item in given)
            return tuple(self.data(one, key, variables, is_vector) for one in each)
        return self.nested(table, key, variables)

    def boundary(self, sides: Table, side: str, variables: list[str], *, is_flow: bool) -> object:
        given = sides.values[side]
        if not isinstance(given, str | dict):
            sides.fail(side, 'must name its type, as { type = "dirichlet", value = 0 }.')
        if isinstance(given, str):
            sides.values[side] = {"type": given}
        table = sides.table(side)
        table.allow(["type", "value", "a", "b"])
        make, keys = _BOUNDARIES[_choice(table, "type", list(_BOUNDARIES))]
        table.allow(["type", *keys])
        table.require(*(key for key in keys if key != "value"))
        read = self.nested if is_flow else self.scalar
        values = {key: read(table, key, variables) for key in keys if key in table}
        with table.blamed():
            return make(**values)

    def ode(self, kind: str) -> tuple[_ODE, _Term | None]:
        """Return a system that the file states by its matrices, and any exact solution."""
        terms = {key: self.array(key) for key in self.equation.values if key != "type"}
        exact = terms.pop("exact", None)
        with self.equation.blamed():
            ode = _ODES[kind](**terms)
            ode.forcing()  # Evaluated now, so that a fault in it is given its line.
            if exact is not None and not callable(exact):
                per_unknown(exact, "exact", ode.size)
        return ode, exact

    def stepper(
        self, ode: equations.ODE, overrides: Mapping[str, float | str]
    ) -> equations.TimeStepper:
        time, carleman = self.root.table("time"), self.root.table("carleman")
        time.require("dt", "steps")
        options: dict[str, object] = {
            "dt": self.scalar(time, "dt"),
            "steps": self.counts(time, "steps"),
        }
        if "scheme" in time:
            options["scheme"] = _word(time, "scheme")
        if "order" in carleman:
            options["order"] = self.counts(carleman, "order")
        if "truncation_tol" in carleman and "order" not in overrides:
            options["truncation_tol"] = self.scalar(carleman, "truncation_tol")
        if "quadratic_reaction" in self.equation and isinstance(ode, equations.LinearODE):
            # The quadratic term is zero, as in one run of a parameter study: ignore [carleman].
            options = {key: options[key] for key in options if key not in carleman}
        make: Callable[..., equations.TimeStepper] = equations.TimeStepper
        with time.blamed(carleman):
            return make(ode, **{**options, **overrides})

    def array(self, key: str) -> _Term:
        """Return a vector or matrix of an ODE system, or a function of t that gives it."""
        equation = self.equation
        if isinstance(equation.values[key], dict):
            source = equation.table(key)
            read = read_matrix if key in ("linear", "quadratic", "mass") else read_vector
            with source.blamed():
                return read(_path(source))
        entries = self.nested(equation, key, ["t"] if key in ("linear", "forcing", "exact") else [])
        table = np.array(entries, dtype=object)
        if any(isinstance(entry, list) for entry in table.flat):
            equation.fail(key, "has rows of different lengths.")
        if not any(callable(entry) for entry in table.flat):
            return entries
        return lambda t: np.reshape([f(t) if callable(f) else f for f in table.flat], table.shape)

    def scalar(self, table: Table, key: str, variables: Sequence[str] = ()) -> _Entry:
        """Return a number, or a formula if it uses one of ``variables``."""
        return self.entry(table.values[key], table, key, variables)

    def nested(self, table: Table, key: str, variables: Sequence[str] = ()) -> _Entries:
        """Return what :meth:`scalar` does, or lists of such up to three deep."""

        def convert(value: object, depth: int) -> _Entries:
            if isinstance(value, list) and depth < 3:
                return [convert(item, depth + 1) for item in value]
            return self.entry(value, table, key, variables)

        return convert(table.values[key], 0)

    def counts(self, table: Table, key: str) -> int | list[int]:
        """Return a whole number, or a list of them; "2^50" and 1e3 count as whole."""

        def whole(value: object) -> int:
            number = value if type(value) is int else self.entry(value, table, key, ())
            if not isinstance(number, int | float) or number != int(number):
                table.fail(key, f"must be a whole number; got {number}.")
            if isinstance(value, str) and number > 2**53:
                table.fail(key, "is past 2^53, where formulas are not exact. Write out its digits.")
            return int(number)

        given = table.values[key]
        return [whole(item) for item in given] if isinstance(given, list) else whole(given)

    def entry(self, value: object, table: Table, key: str, variables: Sequence[str]) -> _Entry:
        """Return one of the key's values: a number, or a formula that uses ``variables``."""
        if isinstance(value, str):
            formula = Expression(
                value, variables, parameters=self.parameters, where=table.where(key)
            )
            return formula if formula.variables else cast(complex, formula())
        if type(value) not in (int, float):
            table.fail(key, f"must be a number, or a formula in quotes; got {value!r:.60}.")
        with table.blamed():
            return check_real(value, key)


def _path(source: Table) -> Path:
    """Return the file that a table names, which is relative to the problem file."""
    source.allow(["file"])
    if not isinstance(file := source.values.get("file"), str):
        source.fail(None, 'must name a file, as { file = "A.mtx" }.')
    return Path(source.file).parent / file


def _word(table: Table, key: str, default: str | None = None) -> str:
    value = table.values.get(key, default)
    if not isinstance(value, str):
        table.fail(key, f"must be a word in quotes; got {value!r:.60}.")
    return value.strip().lower()


def _choice(table: Table, key: str, known: list[str]) -> str:
    if key not in table:
        table.fail(None, f"{key} is missing. Choose from: {', '.join(known)}.")
    with table.blamed():
        return check_choice(_word(table, key), key, known)
