"""XML as VTU and XDMF files use it."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.files import decode_text
from mefisto.modules.formats.read.raw_mesh import damaged_file_error


def parse_xml(content: bytes) -> Element:
    """Parse XML and return its root. Long or nested entities are refused."""
    # The declaration goes, since the encoding that it names is often not the one saved.
    text = re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", decode_text(content))
    entities = re.findall(r"<!ENTITY([^>]*)", text)
    if any(len(entity) > 1000 or "&" in entity for entity in entities):
        raise BadInput("its XML entities are long or nested. Write their text out.")
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise damaged_file_error(f"line {error.position[0]} is not sound XML") from None


def read_counts(element: Element, key: str, default: str = "") -> list[int]:
    """Parse the whole numbers that an attribute must give."""
    text = element.get(key) or default
    if not re.fullmatch(r"\s*([0-9]{1,18}\b\s*){1,8}", text):
        raise damaged_file_error(f"{key} of a <{element.tag}> is not a count")
    return [int(word) for word in text.split()]
