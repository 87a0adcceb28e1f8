"""How far a set of strings is from being packed, judged by its columns alone."""

import numpy as np
from numpy.typing import NDArray

# Found by trial on random sets of 8 to 16 strings; the search is not sensitive to them.
_VARYING = 0.1
_UNBALANCED = 0.3


class Score:
    """Compares the columns of m strings with those of the integers 0 to m - 1.

    Those integers are a cube if m is a power of two, and otherwise as few cubes as m strings can
    be. A column counts by its weight, the number of strings in its minority, and the sorted
    weights are compared one to one. A column that should be constant scores the square root of
    its weight, since its last strays are the dearest to move.
    """

    def __init__(self, size: int, width: int) -> None:
        counts = np.arange(size + 1)
        self._weights = np.minimum(counts, size - counts)
        ones = [sum(number >> bit & 1 for number in range(size)) for bit in range(width)]
        ideal = np.sort(self._weights[ones])[:, None]
        gaps = np.abs(np.arange(size // 2 + 1) - ideal) / size
        penalties = np.where(ideal == 0, np.sqrt(gaps) + _VARYING * (gaps > 0), _UNBALANCED * gaps)
        self._penalties = penalties.astype(np.float32)  # by rank and weight

    def of(self, columns: tuple[int, ...]) -> float:
        """The score of one set; zero if its weights are the ideal ones."""
        weights = np.sort(self._weights[[column.bit_count() for column in columns]])
        return float(self._penalties[np.arange(len(columns)), weights].sum())

    def after_change(self, columns: NDArray[np.uint64]) -> NDArray[np.float32]:
        """Entry [s, j, k] is the score of set s once its column j has k ones."""
        weights = self._weights[np.bitwise_count(columns)]
        order = np.argsort(weights, axis=1)
        width = columns.shape[1]
        ranks = np.arange(width - 1)
        # The sorted weights less the r-th, for each r. Those above the new weight move up a rank.
        rest = np.sort(weights, axis=1)[:, ranks + (ranks >= np.arange(width)[:, None])]
        below, above = self._penalties[ranks, rest], self._penalties[ranks + 1, rest]
        others = np.zeros((len(columns), width, width), dtype=np.float32)
        others[:, :, 1:] = np.cumsum(below - above, axis=2)
        others += above.sum(axis=2, keepdims=True)
        new = np.arange(self._penalties.shape[1])
        places = (rest[..., None] < new).sum(axis=2)
        table = np.take_along_axis(others, places, 2) + self._penalties[places, new]
        by_column = np.take_along_axis(table, np.argsort(order, axis=1)[..., None], 1)
        return by_column[:, :, self._weights]
