"""Bounded polynomials, their phase factors, and the phase conventions."""

from .conventions import convert_phases, evaluate_phases, signal_bra
from .phases import phase_factors
from .polynomial import Polynomial
from .reference import reference_polynomial
from .residual import definite_polynomial, inverse_polynomial, kernel_reflection_polynomial
from .truncated import truncated_inverse_polynomial

__all__ = [
    "Polynomial",
    "convert_phases",
    "definite_polynomial",
    "evaluate_phases",
    "inverse_polynomial",
    "kernel_reflection_polynomial",
    "phase_factors",
    "reference_polynomial",
    "signal_bra",
    "truncated_inverse_polynomial",
]
