"""The XML parts of a workbook, read as a stream so that no limit is passed before it is checked.

Elements are matched whatever their namespace, which Strict OOXML changes.
"""

import contextlib
import datetime
import functools
import operator
import posixpath
import re
import zipfile
from collections.abc import Collection, Iterator
from decimal import Decimal
from typing import Any, NamedTuple
from xml.parsers import expat

from gridscan._errors import InputError
from gridscan.lab.formats.cells import MAX_BYTES

BUILT_IN_FORMATS = {
    **dict.fromkeys(("9", "10", "67", "68"), "0%"),
    **dict.fromkeys(map(str, [*range(14, 23), 45, 47]), "yyyy-mm-dd h:mm:ss"),
    "46": "[h]:mm:ss",
}
_PARTS = re.compile(r'"[^"]*"|\[[^]]*\]|[\\_*].|.', re.S)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=)\s*([-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)\s*\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_SIGNS = {"%": "%", "\N{FULLWIDTH PERCENT SIGN}": "%", "\N{SMALL PERCENT SIGN}": "%", "‰": "‰"}
_DAY_ZERO = {False: datetime.datetime(1899, 12, 30), True: datetime.datetime(1904, 1, 1)}
_MILLISECONDS_IN_A_DAY = 86_400_000

_LARGEST_SMALL_PART = 50_000_000  # such as the styles or the list of sheets
_MOST_ELEMENTS = 1_000_000  # that are kept of one such part
_MOST_SHARED_TEXTS = 10_000_000
_LONGEST_CELL = 1_000_000
_BYTES_AT_ONCE = 1 << 16
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+[0-9]+):([A-Z]+[0-9]+)["']""")
_ESCAPE = re.compile("_x(00[0-9A-Fa-f]{2})_")


class _Section(NamedTuple):
    """A format has up to four, of which each number takes one."""

    condition: tuple[str, float] | None
    scaled: bool  # shown times 100, before a percent sign
    sign: str  # a percent or per mille sign that is only a label


class NumberFormat(NamedTuple):
    sections: tuple[_Section, ...]
    is_date: bool
    is_duration: bool

    @property
    def is_plain(self) -> bool:
        has_sign = any(section.scaled or section.sign for section in self.sections)
        return not (has_sign or self.is_date or self.is_duration)

    def with_its_sign(self, value: float) -> str | None:
        """The number with all its digits and the sign that it is shown with, if it has one."""
        section = self._section_for(value)
        if section.scaled:
            return f"{Decimal(repr(value)) * 100:f}%"
        return f"{Decimal(repr(value)):f}{section.sign}" if section.sign else None

    def as_time(self, days: float, *, from_1904: bool) -> str | None:
        """None if it is no date or duration, or one that the calendar does not have."""
        with contextlib.suppress(OverflowError, ValueError):
            span = datetime.timedelta(milliseconds=round(days * _MILLISECONDS_IN_A_DAY))
            if self.is_duration:
                return str(span)
            if self.is_date and days >= 0:
                # Spreadsheets count a 29 February 1900, which never was.
                early = datetime.timedelta(days=days < 60 and not from_1904)
                moment = _DAY_ZERO[from_1904] + span + early
                if days < 1:
                    return str(moment.time())
                return moment.isoformat(" ") if days % 1 else str(moment.date())
        return None

    def _section_for(self, value: float) -> _Section:
        first, *others = self.sections[:3]
        if not any(section.condition for section in self.sections):
            position = 0 if value > 0 else 1 if value < 0 else 2
            return self.sections[position] if position <= len(others) else first
        for section in (first, *others):
            comparison, limit = section.condition or ("", 0.0)
            is_the_rest = not comparison and section is not first
            if is_the_rest or (comparison and _COMPARISONS[comparison](value, limit)):
                return section
        return _Section(None, scaled=False, sign="") if first.condition else first


@functools.lru_cache
def number_format(code: str) -> NumberFormat:
    sections: list[list[str]] = [[]]
    for part in _PARTS.findall(code[:1000]):
        if part == ";":
            sections.append([])
        else:
            sections[-1].append(part)
    first = [part.lower() for part in sections[0]]
    return NumberFormat(
        tuple(map(_section, sections)),
        is_date=not set(first).isdisjoint("dmhys"),
        is_duration=any(re.fullmatch(r"\[(h+|m+|s+)\]", part) for part in first),
    )


def _section(parts: list[str]) -> _Section:
    conditions = [found for part in parts if (found := _CONDITION.fullmatch(part))]
    # After _ or *, a sign only sets the width of a gap or fills one.
    printed = "".join(part for part in parts if part[0] not in "_*")
    return _Section(
        condition=(conditions[0][1], float(conditions[0][2])) if conditions else None,
        scaled="%" in parts,
        sign=next((_SIGNS[character] for character in printed if character in _SIGNS), ""),
    )


class Archive(zipfile.ZipFile):
    """The names of a workbook's parts are not case-sensitive."""

    @functools.cached_property
    def parts(self) -> dict[str, zipfile.ZipInfo]:
        return {entry.filename.lower(): entry for entry in self.infolist()}

    def getinfo(self, name: str) -> zipfile.ZipInfo:
        return self.parts.get(name.lower()) or super().getinfo(name)


class Handler:
    """Receives a part's elements, by their names without a prefix."""

    def __init__(self) -> None:
        self.characters: list[str] = []

    def start(self, name: str, attributes: dict[str, str]) -> None:
        pass

    def end(self, name: str) -> None:
        pass

    def parse_in_steps(self, archive: Archive, part: str) -> Iterator[None]:
        """It pauses after each piece, so that a caller can take what has been read, or stop."""
        parser: Any = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self.start, self.end
        parser.CharacterDataHandler = self.characters.append
        parser.StartDoctypeDeclHandler = _refuse_entities
        with archive.open(part) as file:
            while piece := file.read(_BYTES_AT_ONCE):
                parser.Parse(piece, False)
                unfinished = file.tell() - parser.CurrentByteIndex + sum(map(len, self.characters))
                if unfinished > _LONGEST_CELL:
                    raise InputError(f"a cell is too long; the limit is {_LONGEST_CELL:,} bytes")
                yield
        parser.Parse(b"", True)
        yield

    def parse(self, archive: Archive, part: str) -> None:
        for _ in self.parse_in_steps(archive, part):
            pass


def _refuse_entities(*_: object) -> None:
    raise ValueError("it declares a document type, which no workbook does")


class Texts(Handler):
    """Gathers the runs of one text, without the phonetic guides that may stand among them."""

    def __init__(self) -> None:
        super().__init__()
        self.runs: list[str] = []
        self.in_phonetic_guide = False
        self.length = 0

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self.characters.clear()
        if name.endswith("rPh"):
            self.in_phonetic_guide = True

    def end(self, name: str) -> None:
        name = name.rpartition(":")[2]
        if name == "t" and not self.in_phonetic_guide and self.characters:
            self.runs.append(self.counted("".join(self.characters)))
        elif name == "rPh":
            self.in_phonetic_guide = False

    def take_text(self) -> str:
        text, self.runs = "".join(self.runs), []
        return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text) if "_x" in text else text

    def counted(self, text: str) -> str:
        self.length += len(text)
        if self.length > MAX_BYTES:
            raise InputError(f"its cells hold too much text; the limit is {MAX_BYTES // 10**6} MB")
        return text


class _SharedTexts(Texts):
    def __init__(self) -> None:
        super().__init__()
        self.texts: list[str] = []

    def end(self, name: str) -> None:
        if name.rpartition(":")[2] != "si":
            return super().end(name)
        self.texts.append(self.take_text())
        if len(self.texts) > _MOST_SHARED_TEXTS:
            raise InputError(f"it has too many texts; the limit is {_MOST_SHARED_TEXTS:,}")


class _Elements(Handler):
    """The attributes of the children of some elements."""

    def __init__(self, parents: Collection[str]) -> None:
        super().__init__()
        self.found: dict[str, list[dict[str, str]]] = {name: [] for name in parents}
        self.open: list[str] = [""]

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self.characters.clear()
        if (siblings := self.found.get(self.open[-1])) is not None:
            siblings.append(attributes)
        self.open.append(name.rpartition(":")[2])
        if max(len(self.open), len(siblings or ())) > _MOST_ELEMENTS:
            raise InputError(f"it has too many styles or parts; the limit is {_MOST_ELEMENTS:,}")

    def end(self, name: str) -> None:
        self.open.pop()


def children(archive: Archive, part: str, *parents: str) -> list[list[dict[str, str]]]:
    """For each of the `parents`, the attributes of its children."""
    if archive.getinfo(part).file_size > _LARGEST_SMALL_PART:
        limit = _LARGEST_SMALL_PART // 10**6
        raise InputError(f"its part {part[:60]} is too large; the limit is {limit} MB unpacked")
    elements = _Elements(parents)
    elements.parse(archive, part)
    return list(elements.found.values())


def related_parts(archive: Archive, part: str) -> dict[str, tuple[str, str]]:
    """The kind and the name of each part that one points to, by its id."""
    folder, name = posixpath.split(part)
    (links,) = children(archive, posixpath.join(folder, "_rels", f"{name}.rels"), "Relationships")
    return {
        link["Id"]: (
            link["Type"].rpartition("/")[2],
            posixpath.normpath(posixpath.join("/", folder, link["Target"]))[1:],
        )
        for link in links
    }


def merged_ranges(archive: Archive, part: str) -> dict[str, str]:
    """The last cell of each, by its first. They follow the rows, so this takes its own pass."""
    ranges: dict[str, str] = {}
    piece = b""
    with archive.open(part) as file:
        while more := file.read(_BYTES_AT_ONCE):
            piece = piece[-100:] + more
            ranges |= {first.decode(): last.decode() for first, last in _MERGED.findall(piece)}
            if len(ranges) > _MOST_ELEMENTS:
                raise InputError(f"it has too many merged cells; the limit is {_MOST_ELEMENTS:,}")
    return ranges


def shared_texts(archive: Archive, part: str) -> list[str]:
    handler = _SharedTexts()
    handler.parse(archive, part)
    return handler.texts


def special_formats(archive: Archive, part: str) -> dict[str, NumberFormat]:
    """By the number of the style, those that show more than a plain number."""
    own, styles = children(archive, part, "numFmts", "cellXfs")
    codes = BUILT_IN_FORMATS | {each["numFmtId"]: each["formatCode"] for each in own}
    formats = (number_format(codes.get(style.get("numFmtId", ""), "")) for style in styles)
    return {str(style): each for style, each in enumerate(formats) if not each.is_plain}
