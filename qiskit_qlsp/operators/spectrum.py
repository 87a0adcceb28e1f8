"""Bounds and estimates of the smallest singular value."""

from __future__ import annotations

import contextlib
import math

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from qiskit_qlsp import timing
from qiskit_qlsp.exceptions import NotApplicableError, QLSPError
from qiskit_qlsp.timing import require_time
from qiskit_qlsp.validation import Array

from .base import Matrix, SingularBound
from .conditioning import equilibrations, rescaled, spread
from .dominant import balancing_weights, diagonal_excess, dominant_form, off_diagonal
from .grid import GridMatrix
from .lanczos import lanczos_estimate

_SMALL_ENTRIES = 256**2
_MAX_DENSE_ENTRIES = 2500**2
# Above this size a proven bound is taken as it is; below it, Lanczos may improve on it.
REFINED_SIZE = 2**14
_MAX_LANCZOS_SIZE = 2**20
# Rows or columns that differ in size by more than this can make a regular matrix look singular.
_MAX_SPREAD = 1e10
# An entry of a null vector has faded if it is under this share of the largest.
_FADED = 1e-6
# The cutoff that is suggested where the singular values have no gap.
_AFFORDABLE_CUTOFF = 1e-3
_EPS = float(np.finfo(float).eps)
WAYS_TO_ANCHOR = (
    "Fix u where the flow enters, strengthen a weak Robin side or reaction, narrow the range of "
    "the coefficients, or move off a resonance (in a run, change dt)"
)


class IllConditionedError(QLSPError):
    """A matrix looks singular in double precision, but may well be regular."""


def smallest_singular_value(
    matrix: Matrix, *, cutoff: float | None = None, nullity: int | None = None
) -> SingularBound:
    """Bound the smallest singular value that the pseudoinverse inverts.

    Without a cutoff, a matrix that looks singular but may be only ill-conditioned is refused.

    Args:
        matrix: The matrix.
        cutoff: Singular values below this fraction of the largest count as zero.
        nullity: How many singular values are zero, where an equation says so.
    """
    entries = math.prod(matrix.shape)
    if entries <= _SMALL_ENTRIES:
        return _from_svd(matrix, cutoff, nullity)
    refuse_large_and_singular(matrix)
    bound = matrix.known_bound or _proven_bound(matrix)
    size = max(matrix.shape)
    if size <= (REFINED_SIZE if bound else _MAX_LANCZOS_SIZE):
        estimate = lanczos_estimate(matrix.to_sparse())
        if estimate and (bound is None or estimate.value > 1.02 * bound.value):
            bound = estimate
    if bound and bound.value >= (cutoff or 0.0) * matrix.norm_bound():
        return bound
    if entries <= _MAX_DENSE_ENTRIES:
        return _from_svd(matrix, cutoff, nullity)
    raise _unbounded(matrix)


def refuse_large_and_singular(matrix: object) -> None:
    """Refuse at once a matrix whose rows add up to zero, if only a dense SVD could take it.

    A pressure matrix is such, and every bound would be tried on it in vain.
    """
    if not isinstance(matrix, GridMatrix) or matrix.identity or matrix.known_bound:
        return
    if matrix.shape[0] == matrix.shape[1] and math.prod(matrix.shape) > _MAX_DENSE_ENTRIES:
        sums, sizes = matrix.entries.sum(axis=1), abs(matrix.entries).sum(axis=1)
        if np.all(abs(sums) <= _EPS * sizes):
            raise _unbounded(matrix)


def _unbounded(matrix: Matrix) -> QLSPError:
    return QLSPError(
        f"The smallest singular value of A, of shape {matrix.shape}, could not be bounded: A is "
        "singular, too ill-conditioned or too large for a dense SVD. Pass kappa, the encoding's "
        "alpha over the smallest singular value to invert, and no cutoff."
    )


def refuse_singular_to_its_precision(given: object, matrix: Matrix) -> None:
    """Refuse a matrix in single or half precision whose rounding may be all that makes it regular.

    Args:
        given: The caller's array, which alone knows its precision.
        matrix: The same entries, in double precision.
    """
    dtype = getattr(given, "dtype", None)
    if not isinstance(dtype, np.dtype) or dtype.kind not in "fc" or np.finfo(dtype).eps <= _EPS:
        return
    precision, entries = np.finfo(dtype), matrix.to_sparse()
    mantissas = np.frexp(np.append(entries.data.real, entries.data.imag))[0]
    if not np.any(mantissas * 2.0 ** (precision.nmant // 2) % 1):
        return  # Entries with so few digits, such as small integers, were not rounded.

    def is_regular(form: Matrix) -> bool:
        try:
            return smallest_singular_value(form).value > float(precision.eps) * form.norm_bound()
        except QLSPError:  # The method will say what is missing.
            return True

    # Rounding is relative to each entry, so small rows or columns are no fault.
    if is_regular(matrix):
        return
    sizes = abs(entries)
    if matrix.shape[0] == matrix.shape[1] and sizes.sum(axis=0).all() and sizes.sum(axis=1).all():
        for scales in equilibrations(entries).values():
            if is_regular(GridMatrix(rescaled(entries, *scales), matrix.shape[:1])):
                return
    raise QLSPError(
        f"A is given as {dtype.name}, and is singular to that precision, so its rounding errors "
        f"would decide x. If it is meant to be singular, pass cutoff={100 * precision.eps:.0e}. "
        "Otherwise assemble it in double precision.",
        argument="A",
    )


def _from_svd(matrix: Matrix, cutoff: float | None, nullity: int | None) -> SingularBound:
    require_time(timing.SVD.of(math.prod(matrix.shape) * min(matrix.shape)), "The SVD of A")
    dense = matrix.to_sparse().toarray()
    values = scipy.linalg.svdvals(dense)
    if values[0] == 0:
        raise QLSPError("A is a zero matrix. It needs at least one nonzero entry.")
    noise = 2 * max(matrix.shape) * _EPS * values[0]
    rank = int(np.sum(values > max(noise, (cutoff or 0.0) * values[0])))
    if not cutoff and len(values) - rank not in (0, nullity):
        _require_singular(dense, values / values[0], rank, is_regular=nullity == 0)
    dropped = values[rank] if rank < len(values) and values[rank] > noise else 0.0
    return SingularBound(
        float(values[rank - 1] - noise / 2),
        "dense SVD",
        rank=rank if rank < len(values) else None,
        dropped=float(dropped),
    )


def _require_singular(dense: Array, values: Array, rank: int, *, is_regular: bool) -> None:
    """Refuse to count the relative ``values`` past ``rank`` as zero, unless they plainly are."""
    sizes = abs(dense)
    spreads = {
        name: spread(largest[largest > 0])
        for name, largest in (("rows", sizes.max(axis=1)), ("columns", sizes.max(axis=0)))
    }
    uneven = max(spreads, key=spreads.__getitem__)
    noise = 100 * _EPS / values[rank - 1]  # The error in the null vectors.
    has_gap = noise < _FADED
    mend = "Scale or precondition it"
    if is_regular:
        doubt = "its equation calls for one solution"
        mend = WAYS_TO_ANCHOR
    elif values[rank] > _rounding_of_zero(dense, rank):
        doubt = "its smallest singular values are more than rounding"
    elif spreads[uneven] > _MAX_SPREAD:
        doubt = f"that may be only because its {uneven} differ in size by {spreads[uneven]:.0e}"
        mend = f"Scale the {uneven} of A{' and b' * (uneven == 'rows')} to like sizes"
    elif not has_gap:
        doubt = "no gap parts its smallest singular values from the others"
    elif _has_fading_kernel(dense, rank, noise):
        doubt = "its null vectors fade away, as those of a regular matrix with a strong drift do"
    else:
        return
    kept = rank if has_gap else int(np.sum(values > _AFFORDABLE_CUTOFF))
    cutoff = math.sqrt(values[kept - 1] * max(values[kept], _EPS))
    raise IllConditionedError(
        f"A has a condition number of {1 / max(values[-1], _EPS / 2):.0e} or more. It is singular, "
        f"or too nearly so to invert in double precision, but {doubt}. {mend}. Or pass "
        f"cutoff={cutoff:.0e} for a least-squares fit without the smallest singular values.",
        argument="A",
    )


def _rounding_of_zero(dense: Array, rank: int) -> float:
    """Return the most that an SVD makes of a zero singular value, relative to the largest."""
    return float(_EPS * (2 + math.sqrt(max(dense.shape)) + (min(dense.shape) - rank) / 2))


def _has_fading_kernel(dense: Array, rank: int, noise: float) -> bool:
    """Whether the null vectors have entries that are tiny, yet larger than their own errors.

    A mode that decays across the unknowns nearly satisfies any condition at its far end, which
    gives a regular matrix an exponentially small singular value.
    """
    left, _, right = scipy.linalg.svd(dense, full_matrices=False)
    weights = [np.linalg.norm(vectors[:, rank:], axis=1) for vectors in (left, right.T)]
    shares = np.concatenate([each / each.max() for each in weights])
    return bool(((shares > noise) & (shares < _FADED)).any())


def kept_share(entries: sp.csr_array, rank: int, rhs: Array) -> float:
    """Return the share of ‖b‖ that lies on the ``rank`` largest singular values."""
    left = scipy.linalg.svd(entries.toarray(), full_matrices=False)[0]
    return float(scipy.linalg.norm(left[:, :rank].conj().T @ rhs) / scipy.linalg.norm(rhs))


def _proven_bound(matrix: Matrix) -> SingularBound | None:
    """Return the best positive bound on σ_min that follows from diagonal dominance, if any."""
    if not isinstance(matrix, GridMatrix) or matrix.shape[0] != matrix.shape[1]:
        return None
    sizes = abs(off_diagonal(matrix.entries))
    by_rows, by_columns = sizes.sum(axis=1), sizes.sum(axis=0)
    rows, columns, mean = (
        max(float(diagonal_excess(matrix, radii).min()), 0.0)
        for radii in (by_rows, by_columns, (by_rows + by_columns) / 2)
    )
    # Varah's and Johnson's forms of Gershgorin's theorem for singular values.
    bounds = [SingularBound(max(math.sqrt(rows) * math.sqrt(columns), mean), "Gershgorin")]
    try:
        bounds.append(_closed_form(matrix, "a stencil"))
    except NotApplicableError:
        bounds += _from_hermitian_part(matrix)
    best = max(bounds, key=lambda bound: bound.value)
    return best if best.value > 0 else None


def _closed_form(matrix: GridMatrix, of: str) -> SingularBound:
    """Bound σ_min by the dominant form. ``of`` names the matrix in the bound's source."""
    form = dominant_form(matrix)
    stretch = np.abs(form.row_scale).max() * form.column_scale.max()
    return SingularBound(form.eigenvalue_bound() / float(stretch), f"closed form for {of}")


def _from_hermitian_part(matrix: GridMatrix) -> list[SingularBound]:
    """Use ``σ_min(A) ≥ λ_min(Herm(W A))`` for row weights W of size at most one."""
    weightings = [np.ones(matrix.entries.shape[0])]
    with contextlib.suppress(NotApplicableError):
        # Ghost points double an entry; convection adds a drift that rounding takes out.
        weightings.append(2 ** np.round(np.log2(balancing_weights(off_diagonal(matrix.entries)))))
    signs = np.where((matrix.entries.diagonal() + matrix.identity).real < 0, -1.0, 1.0)
    bounds = []
    for weights in weightings:
        if matrix.is_uniform(weights * signs, 3):
            weighted = sp.diags_array(weights * signs) @ matrix.entries
            added = (weights * signs * matrix.identity).real.min()
            part = matrix.with_entries((weighted + weighted.conj().T) / 2, added)
            if np.all(part.entries.diagonal().real + added > 0):
                with contextlib.suppress(NotApplicableError):
                    bounds.append(_closed_form(part, "the Hermitian part"))
    return bounds
