"""MCX gates up to phases, which need far fewer CX gates and no ancilla."""

from functools import cache

from qiskit.circuit import Gate, QuantumCircuit
from qiskit.circuit.library import CXGate, RCCXGate

# CX gates by number of controls. Beyond these, an exact gate with ancillas is as cheap.
RELATIVE_COST = {2: 3, 3: 6, 4: 10, 5: 16, 6: 24, 7: 36}


@cache
def relative_mcx(controls: int, *, inverse: bool = False) -> Gate:
    """A gate that permutes basis states as MCX does, and multiplies them by phases.

    Two controls apply iZ to the target. The other controls, through the same kind of gate, change
    the target's basis around it so that Z becomes Y. With three controls this is Qiskit's RC3X.
    """
    if controls < 3:
        return CXGate() if controls == 1 else RCCXGate()
    if inverse:
        return relative_mcx(controls).inverse()
    circuit = QuantumCircuit(controls + 1, name=f"relative_c{controls}x")
    target = controls

    def change_basis(undo: bool) -> None:
        circuit.h(target)
        circuit.t(target)
        circuit.append(relative_mcx(controls - 2, inverse=undo), range(2, controls + 1))
        circuit.tdg(target)
        circuit.h(target)

    change_basis(undo=False)
    for _ in range(2):
        circuit.cx(0, target)
        circuit.t(target)
        circuit.cx(1, target)
        circuit.tdg(target)
    change_basis(undo=True)
    return circuit.to_gate()
