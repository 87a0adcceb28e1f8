"""High-level synthesis plugins for the package's gates, selectable with ``HLSConfig``.

Qiskit imports this module whenever anybody transpiles anything, so all else is imported late.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPlugin

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit


class DefaultSynthesis(HighLevelSynthesisPlugin):
    """``"default"``: the form that suits the target."""

    form: str | None = None

    def run(
        self,
        high_level_object: Any,
        coupling_map: Any = None,
        target: Any = None,
        qubits: Any = None,
        **options: Any,
    ) -> QuantumCircuit | None:
        """Synthesise one of our gates, or decline another gate of the same name."""
        from .synthesis import synthesize

        clean, data = options.get("num_clean_ancillas", 0), options.get("hls_data")
        # Only for the base of an annotated operation does Qiskit leave other such operations whole.
        is_annotated = data is not None and "annotated" in data.device_insts
        return synthesize(high_level_object, self.form, target, clean, is_annotated=is_annotated)


class CompactSynthesis(DefaultSynthesis):
    """``"compact"``: few multi-controlled gates and no scratch, for a simulator."""

    form = "compact"


class LadderSynthesis(DefaultSynthesis):
    """``"ladder"``: the fewest two-qubit gates, by ladders of ANDs on scratch qubits."""

    form = "ladder"


class LineSynthesis(DefaultSynthesis):
    """``"line"``: the same ladders written for neighbours on a line, for long registers."""

    form = "line"


class BlockOnlySynthesis(DefaultSynthesis):
    """``"block_only"``: as ``"ladder"``, using the zero-amplitude states that an encoding declares.

    The encoded block is kept exactly; the rest of the unitary may change.
    """

    form = "block_only"
