"""The methods, a file each. Where two cost the same, ``"auto"`` takes the earlier."""

from collections.abc import Sequence

from qiskit_qlsp.solvers.design import Design, Method, System
from qiskit_qlsp.solvers.evolution import Evolution
from qiskit_qlsp.solvers.options import SolverOptions

from .definite import Definite
from .direct import Direct
from .evolution import run_candidates
from .kernel_reflection import KernelReflection
from .multilevel import Multilevel
from .neumann import Neumann
from .qsvt import Inversion
from .reference import Reference

METHODS: dict[str, Method] = {
    "definite": Definite,
    "qsvt": Inversion,
    "direct": Direct,
    "multilevel": Multilevel,
    "kernel_reflection": KernelReflection,
    "polynomial": Neumann,
    "reference": Reference,
}
ASKED_FIRST = "direct"
"""Where this method applies it mostly wins, and its price saves building others' designs."""


def candidates(name: str, system: System, options: SolverOptions) -> Sequence[Design]:
    """Return a method's designs: for a linear system, or for the last step of a run."""
    if isinstance(system.matrix, Evolution):
        return run_candidates(name, METHODS, system, options)
    return METHODS[name].candidates(system, options)
