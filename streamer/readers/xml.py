"""XML that may be unfinished, in whichever encoding Windows saved it. No entity is expanded."""

import codecs
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from streamer.errors import SpinestreamError
from streamer.readers.recording import MAX_XML_ELEMENTS, UnfinishedError, check_metadata_size

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (b"<\0", "utf-16-le"),
    (b"\0<", "utf-16-be"),
]
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,80}encoding=[\"']([\w-]{1,40})")
_ILLEGAL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]|&#x0*1?[0-8bcef];", re.IGNORECASE)
MAX_DEPTH = 100


@dataclass(frozen=True)
class Document:
    root: Element  # tags are without their namespace
    unclosed: list[Element]  # the elements that the text ends within


def decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    with suppress(UnicodeDecodeError):  # not final: the text may end within a character
        return codecs.getincrementaldecoder("utf-8")().decode(data)
    if declared := _DECLARED.match(data):
        with suppress(LookupError, UnicodeDecodeError):
            return data.decode(declared[1].decode())
    return data.decode("cp1252", errors="replace")


def read_text(path: Path) -> str:
    check_metadata_size(path, path.stat().st_size)
    return decode(path.read_bytes())


def starts_with_element(path: Path, tag: str) -> bool:
    with path.open("rb") as file:
        return re.search(rf"<(\w+:|!DOCTYPE )?{tag}\b", decode(file.read(8192))) is not None


def parse_xml(subject: Path, text: str) -> Document:
    builder = TreeBuilder()
    unclosed: list[Element] = []
    elements: list[Element] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        unclosed.append(builder.start(tag.rpartition(":")[2], attributes))
        elements.append(unclosed[-1])
        if len(elements) > MAX_XML_ELEMENTS or len(unclosed) > MAX_DEPTH:
            raise SpinestreamError(
                subject,
                f"Its XML is beyond the limit of {MAX_XML_ELEMENTS:,} elements, {MAX_DEPTH} deep.",
                "If the file is not damaged, split the recording.",
            )

    def refuse_entity(*_: object) -> None:
        raise entity_error(subject)

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: builder.end(unclosed.pop().tag)
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse_entity
    parser.Parse(_ILLEGAL.sub("", text).lstrip("\ufeff \t\r\n"), False)
    if not elements:
        raise UnfinishedError(subject, "Its XML is empty so far.")
    return Document(elements[0], unclosed)


def entity_error(subject: Path) -> SpinestreamError:
    return SpinestreamError(
        subject,
        "Its XML declares an entity, which no microscope does and which is never expanded.",
        "Use the file as the microscope wrote it.",
    )
