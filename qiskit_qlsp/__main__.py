"""``python -m qiskit_qlsp`` is the ``qlsp`` command."""

import sys

from qiskit_qlsp.cli import main

if __name__ == "__main__":
    sys.exit(main())
