"""Turning a file's bytes into text, in the one place that does so."""

import codecs
import itertools
import re
from pathlib import Path

from gridscan._errors import InputError
from gridscan.measurements.measured import Guess

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = {
    "cp1252": "Windows-1252",
    "cp1251": "Cyrillic (cp1251)",
    "koi8-r": "Cyrillic (koi8-r)",
    "gb18030": "Chinese (gb18030)",
    "big5hkscs": "Chinese (big5hkscs)",
    "cp932": "Japanese (cp932)",
    "euc_jis_2004": "Japanese (euc_jis_2004)",
    "cp949": "Korean (cp949)",
}
_SAMPLE_WORDS = 5000
_FENCE_OR_RULE = re.compile(
    r"^[ \t]*+((```|~~~)\w*+|(?=[^\n]{0,200}\|)[-|: ]{5,}+)[ \t,;]*+(?=\r?$)", re.M
)
_STRAY = re.compile("[\udc80-\udcff]")
# Accents and common signs, one or two at a time, which are too little for a detector to go on.
_WESTERN = re.compile("([\x00-\x7f]|[À-ÿœŒ°µ±§£€²³·\xa0\u2013-\u2026]{1,2}+(?![^\x00-\x7f]))*+")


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
    """Follow `encoding`, or what the file marks, or else try UTF-8 and then guess."""
    chosen = encoding or _marked_encoding(content)
    try:
        try:
            text = content.decode(chosen or "utf-8")
        except UnicodeDecodeError:
            if encoding or chosen not in (None, "utf-8"):
                raise
            text, how = _guess(content, marked=bool(chosen))
            advice = "rates are not affected, but if labels look wrong, see --encoding"
            notes.append(Guess(f"the file {how}; {advice}"))
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        raise InputError(
            f"cannot decode it ({error}); name its code page with --encoding"
        ) from None
    if "\0" in text.rstrip("\0"):
        raise InputError(
            "it is not a text file; save it as CSV, TSV, xlsx or JSON, as pandas' to_csv does"
        )
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def _guess(content: bytes, *, marked: bool) -> tuple[str, str]:
    """The text of what is not valid UTF-8, and how it was read."""
    text = content.decode("utf-8", "surrogateescape")
    # Only these say anything of the code page, and among the numbers they would be lost.
    words = re.finditer(r"[^\x00-\x2f;]*+", text)
    sample = " ".join(itertools.islice((w[0] for w in words if not w[0].isascii()), _SAMPLE_WORDS))
    stray = len(_STRAY.findall(sample))
    if marked or len(re.findall(r"[^\x00-\x7f]", sample)) >= 2 * stray:
        as_windows = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
        return text.translate(as_windows), "is UTF-8 but for stray bytes, read as Windows-1252"
    foreign, page = sample.encode("utf-8", "surrogateescape"), "cp1252"
    if not _WESTERN.fullmatch(foreign.decode(page, "replace")):
        import chardet

        found = chardet.detect(foreign, include_encodings=_CODE_PAGES, compat_names=False)
        page = found["encoding"] if found["encoding"] in _CODE_PAGES else page
    return content.decode(page, "replace"), f"is not UTF-8, and was read as {_CODE_PAGES[page]}"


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


def without_markdown(text: str) -> str:
    """Of a table that was pasted from a page, with its fences and rules left as empty lines."""
    if any(mark in text for mark in ("```", "~~~", "---")):
        return _FENCE_OR_RULE.sub("", text)
    return text
