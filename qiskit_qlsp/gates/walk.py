"""The qubitisation walk of a Hermitian matrix."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp
from qiskit.circuit import AnnotatedOperation
from qiskit.circuit.library import GlobalPhaseGate

from qiskit_qlsp.bits import Cube
from qiskit_qlsp.exceptions import QLSPError

from .amplification import ReflectionGate
from .block_encoding import BlockEncodingGate
from .qsvt import dense_block
from .repeats import Repeat
from .self_inverse import encode_self_inverse
from .steps import Step
from .structured import check_label
from .symmetry import require_hermitian


class WalkGate(BlockEncodingGate):
    """The walk ``W = (2Π - I) V``, whose k-th power has the block ``T_k(A / alpha)``.

    V is ``encode_self_inverse(encoding)``, Π is the projector on its zero flags, and ``T_k`` is the
    Chebyshev polynomial. An eigenvector of A with the eigenvalue λ, beside zero flags, is an even
    mix of two eigenvectors of W with the eigenvalues ``exp(±i arccos(λ / alpha))``::

        matrix  ══╡   ╞══════════════
        flags   ══╡ V ╞══╡ 2Π - I ╞══

    The gate is a block encoding with the qubits of V and the alpha of the given encoding. Both
    ``walk.power(k)`` and ``walk ** k`` are k steps of the walk, and so encode
    ``alpha · T_k(A / alpha)``. Under control, all but the last V of an odd power need no control.

    Source: Low and Chuang, "Hamiltonian simulation by qubitization" (arXiv:1610.06546).

    Args:
        encoding: An encoding of a Hermitian matrix.
        hermitian: Set it to True for your own circuit if too wide to simulate, or not yet bound.
        label: The name in drawings.

    Attributes:
        encoding: V.
        degree: The number of steps.

    Raises:
        QLSPError: If A is not Hermitian.

    Example:
        >>> from qiskit_qlsp import block_encode
        >>> walk = WalkGate(block_encode([[1, 0], [0, 0.5]]))
        >>> walk.power(2).to_matrix()[:2, :2].diagonal().real.round(9).tolist()  # 2x² - 1
        [1.0, -0.5]
    """

    _is_hermitian = True

    def __init__(
        self,
        encoding: BlockEncodingGate,
        *,
        hermitian: bool | None = None,
        label: str | None = None,
    ) -> None:
        require_hermitian(encoding, hermitian, "A walk")
        self.encoding = inner = encode_self_inverse(encoding, hermitian=hermitian)
        self.degree = 1
        registers = inner.num_matrix_qubits, inner.num_flag_qubits, inner.num_scratch_qubits
        label = check_label(label, "W")
        self._declare(inner.alpha, inner.shape, *registers, label=label, name="walk", holds=[inner])

    def power(self, exponent: int, annotated: bool = False) -> WalkGate | AnnotatedOperation:
        """Return so many steps of the walk; for a negative number, of its inverse."""
        if annotated:
            return super().power(exponent, annotated)
        if not isinstance(exponent, numbers.Integral):
            raise QLSPError(f"A walk takes a whole number of steps, not {exponent!r}.")
        count = int(exponent)
        walk = WalkGate(self.encoding, hermitian=True, label=f"{self.label}^{count}")
        walk.degree, walk.params = abs(count) * self.degree, self.params
        walk.is_adjoint = self.is_adjoint != (count < 0)
        return walk

    def __pow__(self, exponent: int) -> WalkGate:
        return self.power(exponent)

    def _build(self) -> Iterable[Step]:
        if not self.degree:
            return []
        everything, count = tuple(range(self.num_qubits)), self.num_flag_qubits
        reflection = ReflectionGate(count, [Cube(2**count - 1, 0)], math.pi)
        mirror = [Step(reflection, everything[self.num_matrix_qubits :][:count])] * bool(count)
        # V is its own inverse, so it may alternate with V†, which retraces its routing.
        queries = Repeat(
            [Step(self.encoding, everything)], self.degree, (mirror, mirror), self.scratch
        )
        # The reflection gate is I - 2Π.
        sign = [Step(GlobalPhaseGate(math.pi), ())] * bool(count and self.degree % 2)
        return [Step(queries, everything), *mirror, *sign]

    def _entries(self) -> sp.csr_array:
        if self.degree == 1:
            return self.encoding.to_sparse()
        values, vectors = np.linalg.eigh(dense_block(self.encoding))
        values = self.alpha * np.cos(self.degree * np.arccos(values.clip(-1, 1)))
        return sp.csr_array(vectors * values @ vectors.conj().T)
