"""Canonical XML 1.0 and its exclusive form, of one element of a small document.

It needs the prefixes as they were written, which `documents.parse` does not keep.
"""

from collections.abc import Collection, Iterator, Mapping
from xml.parsers import expat

from attrs import define, field

from iwf.mcx import documents
from iwf.mcx.documents import UnreadableBody

MAX_NODES = 1024
MAX_DEPTH = 12
MAX_ATTRIBUTES = 32
"""Of one element, and the namespaces that are in scope at it."""

_XML_NAMESPACE = "http://www.w3.org/XML/1998/namespace"
_IN_TEXT = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#xD;"})
_IN_ATTRIBUTES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", '"': "&quot;", "\t": "&#x9;", "\n": "&#xA;", "\r": "&#xD;"}
)


class _Markup(str):
    """A processing instruction or a comment, as it is to be written."""

    __slots__ = ()


@define(eq=False)
class Node:
    """An element. `namespaces` are those in scope, by prefix, and `inherited` its ancestors' `xml:` ones."""

    name: str
    attributes: Mapping[str, str]
    namespaces: Mapping[str, str]
    inherited: Mapping[str, str]
    content: list["Node | str"] = field(factory=list)

    @property
    def text(self) -> str:
        return "".join(each for each in self.content if type(each) is str)

    def children(self, local_name: str) -> list["Node"]:
        return [each for each in self.content if isinstance(each, Node) and _local(each.name) == local_name]


def read(content: bytes) -> Node:
    """The document, whose one child is the root. Raises `UnreadableBody`."""
    open_nodes, count = [Node("", {}, {"": ""}, {})], 0

    def start(name: str, written: dict[str, str]) -> None:
        nonlocal count
        parent, count = open_nodes[-1], count + 1
        declared = {key[6:]: written.pop(key) for key in list(written) if key.partition(":")[0] == "xmlns"}
        above = {key: value for key, value in parent.attributes.items() if key.startswith("xml:")}
        node = Node(name, written, {**parent.namespaces, **declared}, {**parent.inherited, **above})
        most = max(len(written), len(node.namespaces))
        if count > MAX_NODES or len(open_nodes) > MAX_DEPTH or most > MAX_ATTRIBUTES:
            raise UnreadableBody("the XML is too large")
        parent.content.append(node)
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
    return open_nodes[0]


def canonical(node: Node, *, exclusive: bool, comments: bool = False, also: Collection[str] = ()) -> bytes:
    """`also` are the prefixes that the exclusive form treats as the other does, with "" for the default."""

    def pieces(node: Node, attributes: Mapping[str, str], rendered: Mapping[str, str]) -> Iterator[str]:
        scope = node.namespaces
        used = {_prefix(node.name), *filter(None, map(_prefix, attributes))}
        declared = {
            prefix: namespace
            for prefix, namespace in sorted(scope.items())
            if (not exclusive or prefix in used or prefix in also)
            and prefix != "xml"
            and rendered.get(prefix) != namespace
        }
        written = [(f"xmlns{prefix and ':'}{prefix}", namespace) for prefix, namespace in declared.items()]
        spaces = {**scope, "": "", "xml": _XML_NAMESPACE}
        written += sorted(
            attributes.items(), key=lambda each: (spaces.get(_prefix(each[0]), ""), _local(each[0]))
        )
        yield f"<{node.name}"
        yield from (f' {name}="{value.translate(_IN_ATTRIBUTES)}"' for name, value in written)
        yield ">"
        for each in node.content:
            if isinstance(each, Node):
                yield from pieces(each, each.attributes, {**rendered, **declared})
            elif not isinstance(each, _Markup):
                yield each.translate(_IN_TEXT)
            elif comments or each.startswith("<?"):
                yield each
        yield f"</{node.name}>"

    own = node.attributes if exclusive else {**node.inherited, **node.attributes}
    return "".join(pieces(node, own, {"": ""})).encode()


def _prefix(name: str) -> str:
    return name.rpartition(":")[0]


def _local(name: str) -> str:
    return name.rpartition(":")[2]
