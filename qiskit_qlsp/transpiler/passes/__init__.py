"""Transpiler passes for controlled gates and for chains of multi-controlled X gates."""

from qiskit_qlsp.transpiler.passes._controls import SynthesizeControls
from qiskit_qlsp.transpiler.passes._passes import MergeMCX, PermuteMCX, simplify_mcx

__all__ = ["MergeMCX", "PermuteMCX", "SynthesizeControls", "simplify_mcx"]
