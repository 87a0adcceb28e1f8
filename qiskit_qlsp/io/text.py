"""The bytes of a file, gzipped or not, and the text in them."""

from __future__ import annotations

import gzip
import json
import os
import zlib

from qiskit_qlsp.exceptions import QLSPError
from qiskit_qlsp.validation import check_path

from . import limits

UNDECODED = "\ufffd"
"""What :func:`decode` leaves in place of a byte of a legacy code page."""

_GZIP_SIGNATURE = b"\x1f\x8b\x08"


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """Return a file's content, decompressed if it is gzipped."""
    name = check_path(path)
    try:
        with open(name, "rb") as file:
            is_gzipped = file.peek(3).startswith(_GZIP_SIGNATURE)
            data = (gzip.open(file) if is_gzipped else file).read(limits.MAX_BYTES + 1)  # noqa: SIM115
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise QLSPError(f"{name}: the gzip data is damaged ({error}). Fetch it again.") from None
    except OSError as error:
        raise QLSPError(f"{name}: cannot be read ({error.strerror}). Check the path.") from None
    limits.check_bytes(name, len(data))
    return data


def decode(name: str, data: bytes) -> str:
    """Return the UTF-8, UTF-16 or UTF-32 text of the file called ``name``, with plain line feeds.

    Legacy code pages agree with UTF-8 on digits and signs, so files in those are read too. Their
    other characters become ``UNDECODED``, which does no harm in a heading or a comment.
    """
    text = data.decode(json.detect_encoding(data), errors="replace")
    # Old editors pad a file's end with NUL or Ctrl-Z, and joined files keep their byte-order marks.
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise QLSPError(f"{name}: holds binary data, not text. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
