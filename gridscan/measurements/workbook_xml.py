"""What Calamine does not tell of a sheet: errors, formulas with no value, and percent formats.

Elements are matched whatever their namespace, which Strict OOXML changes. openpyxl cannot read
that, and would need two slow passes to see both a formula and its value.
"""

import functools
import posixpath
import re
import zipfile
from collections.abc import Callable
from xml.etree import ElementTree
from xml.parsers import expat

Visit = Callable[[int, int, str], None]

SCALED, LABELLED = "scaled", "labelled"  # a number shown with %: times 100, or as it is
_NO_VALUE = "a formula with no saved value"
_BUILT_IN_PERCENT = dict.fromkeys(("9", "10", "67", "68"), "0%")
_FORMAT_PARTS = re.compile(r'"[^"]*"|\[[^]]*\]|[\\_*].|.', re.S)


def _percent_sign(number_format: str) -> str | None:
    parts = [*_FORMAT_PARTS.findall(number_format), ";"]
    positive = parts[: parts.index(";")]
    if "%" in positive:
        return SCALED
    # After _ or *, a sign only sets the width of a gap or fills one.
    return LABELLED if any("%" in part and part[0] not in "_*" for part in positive) else None


def _related(archive: zipfile.ZipFile, part: str) -> dict[str, str]:
    """The parts that one points to, by their id and by their kind."""
    folder, name = posixpath.split(part)
    links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
    return {
        key: posixpath.normpath(posixpath.join("/", folder, link.attrib["Target"]))[1:]
        for link in links
        for key in (link.attrib["Id"], link.attrib["Type"].rpartition("/")[2])
    }


def _percent_styles(styles: ElementTree.Element) -> dict[str, str | None]:
    own = styles.iterfind("{*}numFmts/*")
    formats = _BUILT_IN_PERCENT | {
        each.attrib["numFmtId"]: each.attrib["formatCode"] for each in own
    }
    used = (each.get("numFmtId", "") for each in styles.iterfind("{*}cellXfs/*"))
    return {str(style): _percent_sign(formats.get(each, "")) for style, each in enumerate(used)}


def visit_special_cells(archive: zipfile.ZipFile, sheet: str, visit: Visit) -> None:
    """Call `visit` with a row and column from 0, and SCALED, LABELLED or what is wrong there."""
    book = _related(archive, "")["officeDocument"]
    parts, sheets = _related(archive, book), ElementTree.fromstring(archive.read(book))
    (entry,) = [each for each in sheets.iterfind("{*}sheets/*") if each.get("name") == sheet]
    (link,) = [value for name, value in entry.items() if name.endswith("}id")]
    styles = ElementTree.fromstring(archive.read(parts["styles"]) if "styles" in parts else "<no/>")
    cells, parser = _Cells(_percent_styles(styles), visit), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = cells.start, cells.end
    parser.CharacterDataHandler = cells.text.append
    with archive.open(parts[link]) as file:
        parser.ParseFile(file)


class _Cells:
    def __init__(self, styles: dict[str, str | None], visit: Visit) -> None:
        self.styles, self.visit = styles, visit
        self.row = self.column = -1
        self.text: list[str] = []
        self.cell: dict[str, str] = {}
        self.inside: dict[str, str] = {}

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self.text.clear()
        if (name := name.rpartition(":")[2]) == "c":
            self.cell, self.inside = attributes, {}
            letters = attributes.get("r", "").rstrip("0123456789")
            self.column = _column_number(letters) if letters else self.column + 1
        elif name == "row":
            self.row, self.column = int(attributes.get("r", self.row + 2)) - 1, -1

    def end(self, name: str) -> None:
        if (name := name.rpartition(":")[2]) != "c":
            self.inside[name] = "".join(self.text).strip()
        elif self.cell.get("t") == "e":
            self.visit(self.row, self.column, self.inside.get("v") or "an error")
        elif self.inside.get("v"):
            if self.cell.get("t", "n") == "n" and (
                sign := self.styles.get(self.cell.get("s", "0"))
            ):
                self.visit(self.row, self.column, sign)
        elif "f" in self.inside and not ("v" in self.inside and self.cell.get("t") == "str"):
            self.visit(self.row, self.column, _NO_VALUE)


@functools.cache
def _column_number(letters: str) -> int:
    return (
        functools.reduce(lambda number, letter: 26 * number + ord(letter) - 64, letters[:4], 0) - 1
    )
