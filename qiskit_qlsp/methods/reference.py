"""``method="reference"``: the paper's encoding and polynomial, to compare with.

Odd QSVT with the polynomial ``(1 - (1 - σ²)ᵇ) / σ``, cut off in Chebyshev's basis.

The circuit is that of ``method="qsvt"``. Only kappa shapes the polynomial; by default it is the
first whole number that meets ``tol``.

Source: Setty, arXiv:2510.06837, after Childs, Kothari and Somma, arXiv:1511.02306.
"""

from __future__ import annotations

import dataclasses
import math

from qiskit_qlsp import qsp
from qiskit_qlsp.exceptions import NotApplicableError
from qiskit_qlsp.methods.encoded import encode_system
from qiskit_qlsp.methods.inverse import Inverse
from qiskit_qlsp.methods.options import SolverOptions
from qiskit_qlsp.methods.qsvt import odd_inverse
from qiskit_qlsp.operators.system import System


def inverses(system: System, options: SolverOptions) -> list[Inverse]:
    """Return the paper's circuit, if it is asked for by name."""
    if options.method == "auto":
        raise NotApplicableError("it is only there to be compared with")
    if options.cutoff:
        raise NotApplicableError("it takes no cutoff")
    if options.encoding == "auto":
        options = dataclasses.replace(options, encoding="reference")
    encoded = encode_system(system, options)
    kappa = options.kappa or _least_kappa(1 / encoded.kappa, options.polynomial_tol)
    polynomial = qsp.reference_polynomial(kappa)
    excess = _error_at(1 / encoded.kappa, polynomial) - options.polynomial_tol
    return [odd_inverse("reference", encoded, polynomial, kappa, options, excess=excess)]


def _error_at(smallest: float, polynomial: qsp.Polynomial) -> float:
    """The relative error, which is largest at the smallest singular value."""
    return float(abs(smallest * polynomial(smallest) / polynomial.scale - 1))


def _least_kappa(smallest: float, tol: float) -> int:
    kappa = max(math.ceil(1 / smallest), 2)
    while _error_at(smallest, qsp.reference_polynomial(kappa)) > tol:
        kappa += 1 + kappa // 20
    return kappa
