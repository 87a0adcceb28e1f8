"""From a differential equation or a linear system to a checked QSVT circuit and its solution."""

import importlib
import sys
import threading

import lazy_loader

# Qiskit imports every installed plugin's package, so names load on first use.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_IMPORTING = threading.Lock()


def __getattr__(name: str) -> object:
    if name in __all__ and threading.current_thread() is not threading.main_thread():
        with _IMPORTING:  # Two threads that import Qiskit at once find it half made.
            if "qiskit" not in sys.modules:
                imported = threading.Event()
                threading.Thread(target=_host_qiskit, args=[imported], daemon=True).start()
                imported.wait()
    return _load(name)


def _host_qiskit(imported: threading.Event) -> None:
    """Import Qiskit and stay, since it crashes once the thread that loaded it has ended."""
    try:
        importlib.import_module("qiskit")
    finally:
        imported.set()
    threading.Event().wait()
