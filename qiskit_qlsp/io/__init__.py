"""Reading matrices and vectors, and writing results."""

from .readers import read_matrix, read_vector
from .writers import atomic_write, write_result

__all__ = ["atomic_write", "read_matrix", "read_vector", "write_result"]
