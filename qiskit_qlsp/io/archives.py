"""Tar archives, as the SuiteSparse Matrix Collection publishes them. Nothing is put on disk."""

from __future__ import annotations

import io
import re
import tarfile
from pathlib import PurePosixPath

from qiskit_qlsp.exceptions import QLSPError

from .limits import check_bytes

_MATRICES = (".mtx", ".rb")


def is_tar(data: bytes) -> bool:
    """Whether the data starts with a tar header."""
    return data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]


def take_member(
    label: str, data: bytes, name: str | None, role: str
) -> tuple[str, bytes, list[str]]:
    """Return one member's path and content, and the paths of the right-hand sides beside it.

    The member is the one called ``name``, or else the usual one for a ``role`` of matrix or vector.
    The collection's folder ``P`` holds the matrix as ``P.mtx`` and its right-hand side as
    ``P_b.mtx``. Others, such as ``P_x.mtx`` and ``P_coord.mtx``, are taken only by name.
    """
    # tarfile takes an archive that is cut between two members for a whole one.
    if not data.endswith(bytes(tarfile.BLOCKSIZE)):
        raise ValueError("it is cut short")
    with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
        files = {PurePosixPath(member.name): member for member in archive if member.isfile()}
        visible = [path for path in files if not path.name.startswith(".")]
        taken = _choose_member(label, visible, name, role)
        check_bytes(label, files[taken].size)
        content = archive.extractfile(files[taken])
        assert content is not None
        beside = [path for path in visible if path != taken and path.parent == taken.parent]
        rhs_paths = [str(path) for path in beside if _is_rhs(path, taken.stem)]
        return str(taken), content.read(), rhs_paths


def _choose_member(
    label: str, members: list[PurePosixPath], name: str | None, role: str
) -> PurePosixPath:
    stems = [path.stem for path in members if path.suffix in _MATRICES]
    problem = min(stems, key=len, default="")
    if name is not None:
        found = [
            path
            for path in members
            if name in (str(path), path.name, path.stem, path.stem.removeprefix(f"{problem}_"))
        ]
    elif role == "vector":
        found = [path for path in members if _is_rhs(path, problem)]
    else:
        is_family = all(stem == problem or stem.startswith(f"{problem}_") for stem in stems)
        found = [path for path in members if path.stem == "A"] or [
            path
            for path in members
            if is_family and path.stem == problem and path.suffix in _MATRICES
        ]
    if name is None and len(members) == 1:
        found = members
    if len(found) != 1:
        cause = f"has no single {role}" if name is None else f"has no single member {name!r}"
        listing = ", ".join(map(str, members[:20])) or "none"
        raise QLSPError(f"{label}: {cause}. Its files: {listing}. Choose one as {label}:NAME.")
    return found[0]


def _is_rhs(path: PurePosixPath, matrix: str) -> bool:
    is_named = re.fullmatch(rf"({re.escape(matrix)}_)?(b|rhs)\d*", path.stem, re.I)
    return bool(is_named) or path.name == f"{matrix}.rhs"
