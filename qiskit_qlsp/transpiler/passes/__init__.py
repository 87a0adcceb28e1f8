"""Transpiler passes that shorten chains of multi-controlled X gates."""

from qiskit_qlsp.transpiler.passes._passes import MergeMCX, PermuteMCX, simplify_mcx

__all__ = ["MergeMCX", "PermuteMCX", "simplify_mcx"]
