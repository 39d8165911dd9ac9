"""Sproat's XML corpora of non-linguistic symbol systems."""

import zipfile
import zlib
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from indus_prob.corpus.gaps import escape
from indus_prob.corpus.notations import EPIDOC
from indus_prob.corpus.readers.layout import field_name
from indus_prob.corpus.readers.source import Contents, Findings, Row, Source, batched, flag

_LOST = ("ILLEGIBLE", "UNKNOWN")
_NOTE = "Read as Sproat's XML, in the order stored; the reading direction is not recorded."
_FINDINGS = Findings("document", signs="open", separator="space", notation="native", notes=(_NOTE,))


def read_archive(archive: zipfile.ZipFile, source: Source) -> Contents:
    """Read the symbol system that the user named, or the archive's only one."""
    files = [name for name in archive.namelist() if name.lower().endswith(".xml") and "/." not in f"/{name}"]
    members = {field_name(name.rpartition("/")[2][:-4]): name for name in files}
    only_member = next(iter(members)) if len(members) == 1 else ""
    asked = field_name(str(source.options.sheet or only_member))
    if not members or "content" in members:
        raise source.error("this archive is neither an xlsx workbook nor Sproat's XML. Save it as xlsx or CSV")
    if asked not in members:
        raise source.error(f"say which system to read, as sproat:NAME or with --sheet: {', '.join(members)}")
    try:
        data = archive.read(members[asked])
    except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise source.error("the archive is damaged or locked. Get a new copy") from error
    return read_xml(data, source)


def read_xml(data: bytes, source: Source) -> Contents:
    """Read a text from each document, with its symbols in the order stored."""
    try:
        root = fromstring(data.lstrip(b" \t\r\n"))
    except (ParseError, DefusedXmlException, ValueError, LookupError) as error:
        raise source.error(f"this is not plain, well-formed XML ({error}). Mend it") from error
    if root.tag.endswith(("TEI", "TEI.2", "teiCorpus")):
        raise source.error(EPIDOC)
    if root.find(".//document/docText") is None:
        raise source.error("this XML has no <document> with a <docText>. Use Sproat's schema, or CSV")
    return Contents(_FINDINGS, batched(_document_rows(root)))


def _document_rows(root: Element) -> Iterator[Row]:
    for place, document in enumerate(root.iter("document"), 1):
        sides = len(document.findall(".//side"))
        lines = len(document.findall(".//line"))
        metadata = {
            "description": " ".join((document.findtext("description") or "").split()),
            "site": document.get("region") or document.get("origin") or "",
            "object_type": document.get("type", ""),
            "sides": str(max(sides, 1)),
            "lines": str(max(lines, 1)),
            "multi_line": flag(max(sides, lines) > 1),
        }
        yield Row(place, " ".join(_tokens(document)), str(place), metadata)


def _tokens(document: Element) -> Iterator[str]:
    """Yield a document's symbols in native notation."""
    variants = {symbol for other in document.iter("alternative") for symbol in other.iter("symbol")}
    for symbol in document.iter("symbol"):
        if symbol in variants:
            continue
        title = _name(symbol.findtext("title"))
        alternatives = [
            _name(other.findtext("title") or (other.text or "").strip()) for other in symbol.findall("alternative")
        ]
        if not title or title in _LOST:
            yield "?"
        elif any(alternatives):
            yield "|".join(filter(None, [title, *alternatives]))
        else:
            yield f"*{title}" if symbol.get("reliability") else title


def _name(title: str | None) -> str:
    """Write a title as one token. A symbol that is itself a space goes by its code point."""
    if title and len(title) == 1 and title.isspace():
        return f"U+{ord(title):04X}"
    return escape("_".join((title or "").split()))
