"""The interface of a matrix that is held as structure, and bounds on its singular values."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from qiskit_qlsp.exceptions import LimitError
from qiskit_qlsp.validation import MAX_STORED_SIZE, Array


@dataclass(frozen=True)
class SingularBound:
    """What is known of a matrix's smallest singular value.

    Attributes:
        value: The smallest singular value that is inverted, or a lower bound on it.
        source: How it was found.
        certain: True for a bound, False for an estimate.
        rank: The number of singular values that are inverted, if not all are.
        dropped: The largest singular value under a cut-off, or zero.
    """

    value: float
    source: str
    certain: bool = True
    rank: int | None = None
    dropped: float = 0.0

    def __str__(self) -> str:
        return f"{self.value:.4g} ({'bound' if self.certain else 'estimate'}: {self.source})"


class Matrix(ABC):
    """A matrix whose entries need not be stored."""

    shape: tuple[int, int]
    known_bound: SingularBound | None = None

    @abstractmethod
    def norm_bound(self) -> float:
        """Return an upper bound on the spectral norm."""

    @abstractmethod
    def _assemble(self) -> sp.csr_array:
        """List the entries."""

    def to_sparse(self) -> sp.csr_array:
        """Return the entries as a SciPy sparse array. Raises ``LimitError`` if it is too large."""
        if max(self.shape) > MAX_STORED_SIZE:
            raise LimitError(
                f"A matrix of size {max(self.shape):,} is too large to store (the limit is "
                f"{MAX_STORED_SIZE:,}). It can be encoded and costed, but not simulated."
            )
        return sp.csr_array(self._assemble())

    def with_bound(self, sigma_min: float, *, source: str) -> Self:
        """Return a copy that carries a proven lower bound on the smallest singular value."""
        bounded = copy.copy(self)
        bounded.known_bound = SingularBound(float(sigma_min), source)
        return bounded


def phases_of(values: Array) -> Array:
    """Return ``values / |values|``, with one in place of zero."""
    if np.iscomplexobj(values):
        return np.asarray(np.exp(1j * np.angle(values)))
    return np.where(values < 0, -1.0, 1.0)
