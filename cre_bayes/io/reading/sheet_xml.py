"""What calamine does not tell of an .xlsx file's sheets."""

import re
from pathlib import Path
from posixpath import basename, join, normpath, split
from xml.etree import ElementTree
from zipfile import ZipFile

MANY_CELLS = 10**6
_CORNER = re.compile(rb'dimension ref="\w+:([A-Z]+)(\d+)"')
_UNCOMPUTED = re.compile(
    rb'c (?![^>]*\bt="[^n])[^>]*?\br="(\w+)"[^>]*>\s*'  # a cell that is not text,
    rb"<(?:\w+:)?f\b[^>]*+>[^<]*+(?:</(?:\w+:)?f>\s*)?+"  # its formula,
    rb"(?!<(?:\w+:)?v\b[^>/]*>[^<])"  # and no value
)


def survey(path: Path, names: list[str]) -> tuple[set[str], dict[str, str]]:
    """Return the sheets that are nearly all gaps, and each one's first formula without a value.

    calamine gives such a formula as an empty cell, which would pass for a missing value.
    """
    vast: set[str] = set()
    uncomputed: dict[str, str] = {}
    if path.suffix.lower() == ".xls":
        return vast, uncomputed
    with ZipFile(path) as archive:
        parts = _parts(archive)
        for name in names:
            xml = archive.read(parts[name])
            if _area(xml) > max(len(xml), MANY_CELLS):
                vast.add(name)
            if b"f>" in xml and (found := _UNCOMPUTED.search(xml)):
                uncomputed[name] = found[1].decode()
    return vast, uncomputed


def _parts(archive: ZipFile) -> dict[str, str]:
    """Return each sheet's path in the archive, by its name."""
    book = next(part for kind, part in _links(archive, "").values() if kind == "officeDocument")
    links = _links(archive, book)
    return {
        sheet.attrib["name"]: links[value][1]
        for sheet in ElementTree.fromstring(archive.read(book)).findall("{*}sheets/*")
        for key, value in sheet.items()
        if key.endswith("}id") and value
    }


def _links(archive: ZipFile, part: str) -> dict[str, tuple[str, str]]:
    """Return the kind and the path of each part that this one refers to, by its id."""
    folder, name = split(part)
    links = ElementTree.fromstring(archive.read(join(folder, "_rels", f"{name}.rels")))
    return {
        link["Id"]: (basename(link["Type"]), normpath(join(folder, link["Target"])).lstrip("/"))
        for link in (each.attrib for each in links)
    }


def _area(xml: bytes) -> int:
    if not (corner := _CORNER.search(xml, endpos=4096)):
        return 0
    width = sum(26**i * (letter - ord("@")) for i, letter in enumerate(corner[1][::-1]))
    return width * int(corner[2])
