"""How the paper's heat problem scales with the time step and with the number of qubits.

As in the paper, σ_min is scaled by σ_max, and the degree is that of its polynomial at
κ = 1/σ_min.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from qiskit_qlsp import qsp
from qiskit_qlsp.equations import TimeStepper, explicit_limit, heat_eigenvalue, heat_problem
from qiskit_qlsp.equations.ode import stored
from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import Array, check_integer

from .scaling_materials import CASES, PlateCost, plate_costs
from .scaling_methods import MethodCosts, method_costs

FITTED_QUBITS = (3, 4, 5, 6)
TESTED_QUBITS = 7
MAX_QUBITS = 50
_ROUTED_QUBITS = (3, 6, 10, 20)
_PLATE_QUBITS = 40


@dataclass(frozen=True)
class AgainstTimeStep:
    """σ_min by dense SVD and the degree, at n = 3, and where the explicit scheme stops."""

    dt: list[float]
    sigma_min: list[float]
    degree: list[int]
    explicit_limit: float


@dataclass(frozen=True)
class Trend:
    """A quantity from n = 3 up.

    Attributes:
        svd: From a dense SVD, up to n = 7.
        formula: From the ratio of the extreme eigenvalues, which is known exactly.
        fit: The double exponential through ``svd`` at n = 3 to 6.
    """

    svd: list[float]
    formula: list[float]
    fit: list[float]


@dataclass(frozen=True)
class AgainstQubits:
    """σ_min and the degree at one time step."""

    dt: float
    sigma_min: Trend
    degree: Trend


@dataclass(frozen=True)
class ScalingStudy:
    """The paper's study, and the methods side by side. Lists against n follow ``qubits``."""

    qubits: list[int]
    against_dt: AgainstTimeStep
    against_qubits: list[AgainstQubits]
    methods: MethodCosts
    plates: list[PlateCost]


def scaling_study(
    *,
    max_qubits: int = MAX_QUBITS,
    tol: float = 1e-2,
    device: str | None = "heron",
    time_steps: Sequence[float] = (1.0, 2.0, 3.0),
    progress: Callable[[str], object] = lambda _: None,
) -> ScalingStudy:
    """Run the study. No circuit is simulated.

    Args:
        max_qubits: The largest n, from 7 to 50. From 40, with a device, a plate is costed too.
        tol: The error for which the methods are compared.
        device: ``"heron"`` or ``"nighthawk"`` for depths at a few sizes, or ``None`` for none.
        time_steps: The Δt of each curve against n.
        progress: Told of each stage as it starts.
    """
    max_qubits = check_integer(max_qubits, "max_qubits", least=TESTED_QUBITS, most=MAX_QUBITS)
    qubits = list(range(FITTED_QUBITS[0], max_qubits + 1))
    routed = [*(n for n in _ROUTED_QUBITS if n < max_qubits), max_qubits]
    methods = method_costs(qubits, tol=tol, device=device, routed=routed, progress=progress)
    plates = []
    if device and max_qubits >= _PLATE_QUBITS:
        plates = plate_costs(CASES, tol, device, progress)
    progress("scaling: singular values and the fit")
    curves = [_against_qubits(qubits, dt) for dt in time_steps]
    return ScalingStudy(qubits, _against_time_step(), curves, methods, plates)


def double_exponential(values: Sequence[float], length: int) -> Array:
    """Continue four evenly spaced values to ``length`` by ``A exp(-B k) + C exp(-D k)``.

    Four values fix the four parameters, so the least-squares fit passes through them. Prony's
    method finds it with no starting guess: such a sum obeys a two-term recurrence.
    """
    first, second, third, fourth = values
    weights = np.linalg.lstsq([[second, first], [third, second]], [third, fourth])[0]
    ratios = np.roots([1, *-weights])
    if np.iscomplexobj(ratios) or ratios.min() <= 0 or ratios[0] == ratios[1]:
        raise QLSPError(
            f"No sum of two real exponentials passes through {list(values)}. Use other time_steps."
        )
    amplitudes = scipy.linalg.solve([[1, 1], ratios], [first, second])
    return np.asarray(ratios ** np.arange(length)[:, None] @ amplitudes)


def _against_time_step() -> AgainstTimeStep:
    steps = np.geomspace(0.01, 4, 40).tolist()
    smallest = [_scaled_sigma_min(FITTED_QUBITS[0], dt) for dt in steps]
    limit = explicit_limit(heat_problem(FITTED_QUBITS[0]))
    return AgainstTimeStep(steps, smallest, _degrees(smallest), limit)


def _against_qubits(qubits: list[int], dt: float) -> AgainstQubits:
    by_svd = [_scaled_sigma_min(n, dt) for n in (*FITTED_QUBITS, TESTED_QUBITS)]
    by_formula = [heat_eigenvalue(n, dt=dt) / heat_eigenvalue(n, -1, dt=dt) for n in qubits]

    def trend(svd: Sequence[float], formula: Sequence[float]) -> Trend:
        return Trend(list(svd), list(formula), double_exponential(svd[:-1], len(qubits)).tolist())

    degree = trend(_degrees(by_svd), _degrees(by_formula))
    return AgainstQubits(dt, trend(by_svd, by_formula), degree)


def _scaled_sigma_min(qubits: int, dt: float) -> float:
    matrix = stored(TimeStepper(heat_problem(qubits), dt=dt, steps=1).matrix())
    values = scipy.linalg.svdvals(matrix.toarray())
    return float(values[-1] / values[0])


def _degrees(smallest: Sequence[float]) -> list[int]:
    return [qsp.reference_polynomial(1 / value).degree for value in smallest]
