"""Tar archives, as the SuiteSparse Matrix Collection publishes them. Nothing is put on disk."""

from __future__ import annotations

import re
import tarfile
from pathlib import PurePosixPath

from qiskit_qlsp.exceptions import LimitError, QLSPError

from .limits import MAX_MEMBERS


def is_tar(data: bytes) -> bool:
    """Whether the data starts with a tar header."""
    return data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]


def take_member(
    label: str, data: bytes, name: str | None, role: str
) -> tuple[str, bytes, list[str]]:
    """Return the member called ``name``, or the usual one: its path, content and right-hand sides.

    The collection's folder ``P`` holds the matrix as ``P.mtx`` and its right-hand side as
    ``P_b.mtx``. Others, such as ``P_x.mtx`` and ``P_coord.mtx``, are taken only by name.
    """
    members = _members(label, data)
    stems = [path.stem for path in members if path.suffix == ".mtx"]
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
            path for path in members if is_family and path.name == f"{problem}.mtx"
        ]
    if name is None and len(members) == 1:
        found = list(members)
    if len(found) != 1:
        cause = f"has no single {role}" if name is None else f"has no single member {name!r}"
        listing = ", ".join(map(str, list(members)[:20])) or "none"
        raise QLSPError(f"{label}: {cause}. Its files: {listing}. Choose one as {label}:NAME.")
    (taken,) = found
    beside = [path for path in members if path != taken and path.parent == taken.parent]
    own = [str(path) for path in beside if _is_rhs(path, taken.stem)]
    return str(taken), bytes(members[taken]), own


def _is_rhs(path: PurePosixPath, matrix: str) -> bool:
    is_named = re.fullmatch(rf"({re.escape(matrix)}_)?(b|rhs)\d*", path.stem, re.I)
    return bool(is_named) or path.name == f"{matrix}.rhs"


def _members(label: str, data: bytes) -> dict[PurePosixPath, memoryview]:
    """Return the ordinary files, without links and hidden files.

    Headers are read one by one, since ``tarfile.open`` expands sparse files and takes quadratic
    time over some extended headers.
    """
    members: dict[PurePosixPath, memoryview] = {}
    position, long_name = 0, None
    for _ in range(MAX_MEMBERS + 1):
        header = data[position : (position := position + tarfile.BLOCKSIZE)]
        if header == bytes(tarfile.BLOCKSIZE):
            return members
        info = tarfile.TarInfo.frombuf(header, "utf-8", "replace")
        body = memoryview(data)[position : position + info.size]
        if len(body) != info.size:
            raise ValueError(f"{info.name!r} is cut short")
        position += info.size + -info.size % tarfile.BLOCKSIZE
        path, long_name = PurePosixPath(long_name or info.name), None
        if info.type in (tarfile.GNUTYPE_LONGNAME, tarfile.XHDTYPE):
            pattern = rb" path=(.*)" if info.type == tarfile.XHDTYPE else rb"([^\0]*)"
            stated = re.search(pattern, body[:4096])
            long_name = stated[1].decode(errors="replace") if stated else None
        elif info.type in (tarfile.REGTYPE, tarfile.AREGTYPE) and not path.name.startswith("."):
            members[path] = body
    raise LimitError(f"{label}: has over {MAX_MEMBERS:,} members. Unpack the one that is needed.")
