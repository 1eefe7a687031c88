"""Turning a file's bytes into text, in the one place that does so."""

import codecs
from pathlib import Path

from gridscan._errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with open(path, "rb") as file:
            # A pipe has no size to check beforehand.
            content = b"" if (size := path.stat().st_size) > limit else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if max(size, len(content)) > limit:
        raise InputError(f"the file is too large; the limit is {limit // 10**6} MB")
    return content


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """Follow `encoding`, or what the file marks, or else try UTF-8 and then Windows-1252."""
    chosen = encoding or _marked_encoding(content)
    try:
        try:
            text = content.decode(chosen or "utf-8")
        except UnicodeDecodeError:
            if chosen:
                raise
            text = content.decode("cp1252")
            notes.append(
                "the file is not UTF-8 and was read as Windows-1252; rates are not affected, "
                "but if labels look wrong pass --encoding"
            )
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        raise InputError(
            f"cannot decode it ({error}); name its code page with --encoding"
        ) from None
    if "\0" in text.rstrip("\0"):
        raise InputError("it is not a text file; save it as CSV, TSV, xlsx or JSON")
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 with no mark still shows itself: every other byte of plain text is zero.
    even, odd = content[:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None
