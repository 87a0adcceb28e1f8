"""Passes, synthesis and stage plugins, compilation to a device, and resource counts."""

import lazy_loader

# Qiskit imports the plugins on every call of transpile, so names load on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
