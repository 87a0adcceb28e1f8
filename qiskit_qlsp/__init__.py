"""From a differential equation or a linear system to a checked QSVT circuit and its solution."""

import lazy_loader

# Qiskit imports every installed plugin's package, so names load on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
