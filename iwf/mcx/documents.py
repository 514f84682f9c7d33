"""The one way in and out for XML. There is no DTD, no entity and no network.

It is read with expat, because lxml keeps every name that it has ever parsed. It is written with lxml.
"""

import binascii
import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from html import unescape
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.parsers import expat

from lxml import etree

from iwf.base.caches import memoised
from iwf.sip.limits import SipLimits

Element = ElementTree.Element

MAX_SIZE = 1 << 20
DEFAULT_DEPTH = SipLimits().xml_depth

_HEAD = b'<?xml version="1.0" encoding="UTF-8"?>\r\n'
_DAMAGE = "\N{REPLACEMENT CHARACTER}"
# XML 1.0 [2]: Char ::= #x9 | #xA | #xD | [#x20-#xD7FF] | [#xE000-#xFFFD] | [#x10000-#x10FFFF]
_NOT_A_CHAR = re.compile(r"[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
# XML 1.0 [23]: XMLDecl ::= '<?xml' VersionInfo EncodingDecl? SDDecl? S? '?>'
_DECLARATION = re.compile(r"\A<\?xml\s[^>]*>")
# XML 1.0 [22]: prolog ::= XMLDecl? Misc* (doctypedecl Misc*)?
_DOCTYPE = re.compile(r"(?:[^<]++|<!--.*?-->|<\?.*?\?>)*+<!DOCTYPE", re.DOTALL)
_OTHER_ENCODING = re.compile(rb"""<\?xml\s[^>]*?encoding\s*=\s*["'](?!UTF-8["'])""", re.IGNORECASE)
# TS 24.379 protects an ID in an attribute by making a SIP URI of its cipher text and these parameters.
_ENCRYPTED_ID = re.compile(r";\s*iv=[^;@]*+;\s*key-id=", re.IGNORECASE)
# The parser copies a namespace into every name that is in it.
_LONG_NAMESPACE = re.compile(r"""xmlns(?<=\sxmlns)[^\s=]*+\s*+=\s*+(?:"[^"]{257}|'[^']{257})""")
_OTHER_VERSION = re.compile(rb"""<\?xml\s++version\s*+=\s*+["'](?!1\.0["'])""")
# Character sets by name, since Python has codecs that no peer should be able to pick.
_LEGACY_ENCODING = re.compile(
    rb"""\s*<\?xml\s[^>]*?encoding\s*=\s*["']
    (iso[-_]?8859-\d\d?|latin-?\d|(?:windows-|cp)125\d|koi8-[ru]|shift[-_]jis|euc-(?:jp|kr)|gbk|gb2312|gb18030|big5)
    ["']""",
    re.IGNORECASE | re.VERBOSE,
)
# XML 1.0 appendix F: a byte order mark, or where the zeros fall in the first character.
_WIDE_ENCODINGS = (
    (re.compile(rb"\xff\xfe\0\0|[^\0]\0\0\0"), "utf-32-le"),
    (re.compile(rb"\0\0\xfe\xff|\0\0\0[^\0]"), "utf-32-be"),
    (re.compile(rb"\xff\xfe|[^\0]\0"), "utf-16-le"),
    (re.compile(rb"\xfe\xff|\0[^\0]"), "utf-16-be"),
)


class UnreadableBody(ValueError):
    """A body, or an element that we cannot do without, makes no sense."""


class EncryptedBody(UnreadableBody):
    """A body that we cannot decrypt, or that should have been encrypted (warning 140)."""


def parse(content: bytes, depth: int = DEFAULT_DEPTH) -> Element:
    """The root of a document, in whatever encoding and padding it came.

    A byte that makes no character spoils only the value that it is in: see `value`.
    """
    return parse_text(decode(content), depth)


def parse_text(text: str, depth: int = DEFAULT_DEPTH) -> Element:
    return _parse(_NOT_A_CHAR.sub(_DAMAGE, _undeclared(text)), depth)


def _undeclared(text: str) -> str:
    return _DECLARATION.sub("", text.strip("\ufeff\0 \t\r\n"))


def feed(parser: expat.XMLParserType, text: str) -> None:
    """A whole document, to a parser that has handlers of its own."""
    if _DOCTYPE.match(text := _undeclared(text)):
        raise UnreadableBody("the XML has a DTD")
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise UnreadableBody(f"the XML is not well-formed: {error}") from error


def is_content(text: str) -> bool:
    """Whether it can stand within an element, whose prefixes it may use."""
    try:
        feed(expat.ParserCreate(), f"<content>{text}</content>")
    except UnreadableBody:
        return False
    return True


def is_plain_utf8(content: bytes) -> bool:
    """Whether any XML parser would read the document as it stands."""
    if _OTHER_ENCODING.match(content) or _OTHER_VERSION.match(content):
        return False
    if content.startswith(codecs.BOM_UTF8) or b"\0" in content:
        return False
    try:
        _parse(content.decode(), DEFAULT_DEPTH)
    except (UnreadableBody, UnicodeDecodeError):
        return False
    return True


def decode(content: bytes) -> str:
    if len(content) > MAX_SIZE:
        raise UnreadableBody("the XML is too long")
    for start, encoding in _WIDE_ENCODINGS:
        if start.match(content):
            return content.decode(encoding, "replace")
    if declared := _LEGACY_ENCODING.match(content):
        with suppress(LookupError):
            return content.decode(declared[1].decode(), "replace")
    return content.decode("utf-8", "replace")


def _parse(text: str, depth: int) -> Element:
    # Before the parser sees it, which would expand a DTD's entities.
    if _DOCTYPE.match(text):
        raise UnreadableBody("the XML has a DTD")
    if _LONG_NAMESPACE.search(text):
        raise UnreadableBody("the XML has a namespace that is too long")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise UnreadableBody(f"the XML is not well-formed: {error}") from error
    level = [root]
    for _ in range(depth):
        if not (level := [child for element in level for child in element]):
            return root
    raise UnreadableBody("the XML is nested too deeply")


def local_name(element: Element) -> str:
    """In lower case, and without the namespace that some senders leave out."""
    return _local_name(element.tag)


@memoised
def _local_name(tag: str) -> str:
    return tag.rpartition("}")[2].lower()


def descendants(element: Element, name: str) -> Iterator[Element]:
    """The element itself and those below it, if they have this local name."""
    return (found for found in element.iter() if local_name(found) == name.lower())


def is_encrypted(element: Element) -> bool:
    """Whether any of it is: an element, its content, or an ID in an attribute."""
    for each in element.iter():
        if local_name(each) == "encrypteddata":
            return True
        for name, setting in each.items():
            if (name == "type" and setting.strip().lower() == "encrypted") or _ENCRYPTED_ID.search(setting):
                return True
    return False


def value(element: Element) -> str:
    """The element's text, be it bare or in a wrapper such as `<mcpttURI>`."""
    name = local_name(element)
    if is_encrypted(element):
        raise EncryptedBody(f"<{name}> is encrypted")
    texts = [text.strip() for text in element.itertext() if text.strip()]
    if len(texts) > 1 or (texts and _DAMAGE in texts[0]):
        raise UnreadableBody(f"<{name}> is damaged")
    return texts[0] if texts else ""


def document(namespace: str, name: str) -> etree._Element:
    return etree.Element(f"{{{namespace}}}{name}", nsmap={None: namespace})


def add(parent: etree._Element, name: str, text: str | None = None, **attributes: str) -> etree._Element:
    """Append an element in its parent's namespace, leaving out any character that XML cannot hold."""
    child = etree.SubElement(parent, etree.QName(etree.QName(parent).namespace, name))
    for attribute, setting in attributes.items():
        child.set(attribute, _NOT_A_CHAR.sub("", setting))
    child.text = text and _NOT_A_CHAR.sub("", text)
    return child


def escaped(text: str) -> str:
    """As the content of an element, leaving out any character that XML cannot hold."""
    text = _NOT_A_CHAR.sub("", text)
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("\r", "&#13;")


def written(namespace: str, name: str, content: str, attributes: str = "") -> bytes:
    """A document around `content`, which is XML. For a fixed shape this costs far less than a tree."""
    return _HEAD + f'<{name} xmlns="{namespace}"{attributes}>{content}</{name}>'.encode()


def serialise(root: etree._Element) -> bytes:
    return _HEAD + etree.tostring(root, encoding="UTF-8")


def in_utf8(text: str) -> bytes:
    """A document that was read by `decode`, whatever encoding it declares."""
    return _HEAD + _undeclared(text).lstrip().encode()


def to_base64(octets: bytes) -> str:
    return binascii.b2a_base64(octets, newline=False).decode()


def from_base64(text: str) -> bytes:
    """Even with line breaks, escapes or no padding. Nothing if it is not base64."""
    try:
        return binascii.a2b_base64(unquote(unescape(text)) + "==")
    except ValueError:
        return b""
