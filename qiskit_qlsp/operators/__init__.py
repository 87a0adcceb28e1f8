"""A matrix as structure, with or without stored entries."""

from .base import Matrix, SingularBound
from .composite import (
    BitLinearMap,
    IdentityMatrix,
    KronMatrix,
    PaddedMatrix,
    ProductMatrix,
    SumMatrix,
)
from .grid import GridMatrix

__all__ = [
    "BitLinearMap",
    "GridMatrix",
    "IdentityMatrix",
    "KronMatrix",
    "Matrix",
    "PaddedMatrix",
    "ProductMatrix",
    "SingularBound",
    "SumMatrix",
]
