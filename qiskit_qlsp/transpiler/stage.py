"""The init stage that ``transpile(..., init_method="qlsp")`` selects.

Qiskit imports this module whenever anybody transpiles anything, so all else is imported late.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePlugin

if TYPE_CHECKING:
    from qiskit.transpiler import PassManager, PassManagerConfig


class QLSPInitPlugin(PassManagerStagePlugin):
    """Opens custom gates, rewrites chains of MCX gates, then runs Qiskit's own init stage."""

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        """Build the stage. The chains are rewritten at every optimisation level."""
        from qiskit.transpiler import PassManager
        from qiskit.transpiler.preset_passmanagers.builtin_plugins import DefaultInitPassManager

        from qiskit_qlsp.transpiler.passes._opening import OpenGates, handled_elsewhere
        from qiskit_qlsp.transpiler.passes._rewrite import RewriteMCX

        config = pass_manager_config
        handled = handled_elsewhere(
            target=config.target, basis_gates=config.basis_gates, hls_config=config.hls_config
        )
        rewrite = RewriteMCX(
            target=config.target, qubits_initially_zero=config.qubits_initially_zero
        )
        stage = PassManager([OpenGates(handled), rewrite])
        default = DefaultInitPassManager().pass_manager(config, optimization_level)
        return stage if default is None else stage + default
