"""The keywords that the front doors share, and the one place where they are told apart."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypedDict, Unpack

from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
from qiskit.providers import BackendV2

from qiskit_qlsp.engines.engine import Engine
from qiskit_qlsp.engines.options import Limits
from qiskit_qlsp.engines.registry import RUN_OPTIONS, engine_for
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.methods.registry import METHODS
from qiskit_qlsp.validation import check_choice

Backend: TypeAlias = str | BackendV2 | BaseSamplerV2 | BaseEstimatorV2


class SolverKeywords(TypedDict, total=False):
    """The keywords of ``build_solver`` that shape a circuit, apart from ``tol``."""

    method: str
    encoding: str
    kappa: float | None
    cutoff: float | None
    solution_norm: float | None
    phase_solver: str


class PlaceKeywords(TypedDict, total=False):
    """The keywords of ``run_solver`` that say where circuits run."""

    backend: Backend | None
    limits: Limits | None
    seed: int | None
    runtime_options: Mapping[str, object] | None
    job_ids: Sequence[str]
    timeout: float | None
    progress: bool


class MeasuringKeywords(PlaceKeywords, total=False):
    """The keywords of ``run_solver``, for a function that takes its shots by position."""

    mitigate: bool


class RunKeywords(MeasuringKeywords, total=False):
    """All keywords of ``run_solver``."""

    shots: int | None


class SolveKeywords(SolverKeywords, RunKeywords, total=False):
    """The keywords of ``solve``."""


class EstimateKeywords(SolverKeywords, total=False):
    """The keywords of ``build_solver`` but ``target``."""

    tol: float


class IntegralKeywords(SolverKeywords, PlaceKeywords, total=False):
    """The keywords of ``integral``. It sets the shots itself, and cannot mitigate them."""


SOLVER_OPTIONS = ("tol", *SolverKeywords.__annotations__)


def only(kind: type, keywords: Mapping[str, object]) -> dict[str, Any]:
    """Return those of some keywords that a ``TypedDict`` lists."""
    return {name: value for name, value in keywords.items() if name in kind.__annotations__}


def check_keywords(kind: type, keywords: Iterable[str]) -> None:
    """Refuse a keyword that a ``TypedDict`` does not list, and name the nearest that it does."""
    for name in keywords:
        check_choice(name, "option", list(kind.__annotations__))


def solver_options(tol: float = 1e-3, **keywords: Unpack[SolverKeywords]) -> SolverOptions:
    """Check the options of ``build_solver``."""
    check_choice(keywords.get("method", "auto"), "method", ["auto", *METHODS])
    return SolverOptions(tol=tol, **keywords)


def decode(tol: float, keywords: SolveKeywords) -> tuple[SolverOptions, Engine]:
    """Return what shapes the circuit, and what runs it."""
    for name in keywords:
        check_choice(name, "option", [*SOLVER_OPTIONS, *RUN_OPTIONS])
    options = solver_options(tol, **only(SolverKeywords, keywords))
    engine = engine_for(**only(RunKeywords, keywords))
    return dataclasses.replace(options, room=engine.room), engine
