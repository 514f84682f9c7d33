"""Canonical XML 1.0 and its exclusive form, of one element of a small document.

It needs the prefixes as they were written, which `documents.parse` does not keep.
"""

from collections.abc import Collection, Mapping
from xml.parsers import expat

from attrs import define

from iwf.mcx import documents
from iwf.mcx.documents import UnreadableBody

MAX_NODES = 1024
MAX_DEPTH = 12
MAX_ATTRIBUTES = 32
"""Of one element, and the namespaces that are in scope at it."""

_XML_NAMESPACE = "http://www.w3.org/XML/1998/namespace"


class _Markup(str):
    """A processing instruction or a comment, as it is to be written."""

    __slots__ = ()


@define(eq=False)
class Node:
    """An element. `scope` has the namespace declarations and the `xml:` attributes that hold at it."""

    name: str
    local_name: str
    attributes: Mapping[str, str]
    scope: Mapping[str, str]
    content: list["Node | str"]

    @property
    def text(self) -> str:
        return "".join([each for each in self.content if type(each) is str])

    def children(self, local_name: str) -> list["Node"]:
        return [each for each in self.content if type(each) is Node and each.local_name == local_name]


def read(content: bytes) -> Node:
    """The root. Raises `UnreadableBody`."""
    open_nodes, count = [Node("", "", {}, {"xmlns": ""}, [])], 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal count
        parent, count = open_nodes[-1], count + 1
        scope = parent.scope
        if len(attributes) > MAX_ATTRIBUTES or count > MAX_NODES or len(open_nodes) > MAX_DEPTH:
            raise UnreadableBody("the XML is too large")
        for key in list(attributes):
            if key.startswith(("xmlns:", "xml:")) or key == "xmlns":
                scope = {**scope, key: attributes[key] if key[3] == ":" else attributes.pop(key)}
                if len(scope) > MAX_ATTRIBUTES:
                    raise UnreadableBody("the XML is too large")
        parent.content.append(node := Node(name, name.rpartition(":")[2], attributes, scope, []))
        open_nodes.append(node)

    def add(text: str) -> None:
        open_nodes[-1].content.append(text)

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_nodes.pop()
    parser.CharacterDataHandler = add
    parser.CommentHandler = lambda text: add(_Markup(f"<!--{text}-->"))
    parser.ProcessingInstructionHandler = lambda name, text: add(_Markup(f"<?{name}{text and ' '}{text}?>"))
    documents.feed(parser, documents.decode(content))
    return next(each for each in open_nodes[0].content if isinstance(each, Node))


def canonical(top: Node, *, exclusive: bool, comments: bool = False, also: Collection[str] = ()) -> bytes:
    """`also` are the prefixes that the exclusive form treats as the other does, with "" for the default."""
    pieces: list[str] = []
    always = {f"xmlns{prefix and ':'}{prefix}" for prefix in also}

    def write(node: Node, attributes: Mapping[str, str], rendered: Mapping[str, str]) -> None:
        scope = node.scope
        pieces.append(f"<{node.name}")
        used = [_declaration(node.name), *[_declaration(each) for each in attributes if ":" in each]]
        for key in sorted({*used, *always.intersection(scope)} if exclusive else scope):
            if key[3] != ":" and key != "xmlns:xml" and rendered.get(key) != scope.get(key):
                rendered = {**rendered, key: scope[key]}
                pieces.append(_attribute(key, scope[key]))
        for key in sorted(attributes, key=lambda each: _rank(each, scope)):
            pieces.append(_attribute(key, attributes[key]))
        pieces.append(">")
        for each in node.content:
            if isinstance(each, Node):
                write(each, each.attributes, rendered)
            elif not isinstance(each, _Markup):
                pieces.append(_escaped(each).replace(">", "&gt;"))
            elif comments or each.startswith("<?"):
                pieces.append(each)
        pieces.append(f"</{node.name}>")

    inherited = {key: value for key, value in top.scope.items() if key.startswith("xml:") and not exclusive}
    write(top, {**inherited, **top.attributes}, {"xmlns": ""})
    return "".join(pieces).encode()


def _declaration(name: str) -> str:
    """The attribute that declares its prefix."""
    prefix = name.rpartition(":")[0]
    return f"xmlns:{prefix}" if prefix else "xmlns"


def _rank(attribute: str, scope: Mapping[str, str]) -> tuple[str, str]:
    """By namespace, and then by local name."""
    prefix, _, name = attribute.rpartition(":")
    return prefix and scope.get(f"xmlns:{prefix}", _XML_NAMESPACE), name


def _attribute(name: str, value: str) -> str:
    value = _escaped(value).replace('"', "&quot;").replace("\t", "&#x9;").replace("\n", "&#xA;")
    return f' {name}="{value}"'


def _escaped(text: str) -> str:
    return text.replace("&", "&amp;").replace("<", "&lt;").replace("\r", "&#xD;")
