"""Holds the XML that we send against our own grammar, and against the 3GPP schemas where they are at hand.

Where they are not, `tests.mcx.test_grammar` skips and so has the run say it.
"""

import sys
from functools import cache, lru_cache

from lxml import etree

from tests.support import grammar
from tests.support.shared import SHARED

XS = "{http://www.w3.org/2001/XMLSchema}"

# The schema of each namespace. MCPTT's affiliation elements have the same names and types as MCVideo's.
SCHEMAS = {
    "urn:3gpp:ns:mcpttInfo:1.0": "mcpttinfo.xsd",
    "urn:3gpp:ns:mcvideoInfo:1.0": "mcvideoinfo.xsd",
    "urn:3gpp:ns:mcpttLocationInfo:1.0": "mcpttlocation.xsd",
    "urn:3gpp:ns:mcpttPresInfo:1.0": "mcvideoPresInfo.xsd",
    "urn:3gpp:ns:mcvideoPresInfo:1.0": "mcvideoPresInfo.xsd",
}

# Added to TS 24.379 12.1.3.2 by a change request that left the schema alone.
UNDECLARED_EXTENSIONS = {"outstanding-emergency-ind"}


@lru_cache(maxsize=1024)
def validate(content_type, xml_bytes):
    """True for a valid body and False for one that is not XML. Raises AssertionError for any other."""
    content_type = content_type.partition(";")[0].strip().lower()
    if not content_type.endswith("xml"):
        return False
    try:
        root = etree.fromstring(xml_bytes)
        grammar.check(content_type, root)
        if SHARED.is_dir():
            check_3gpp(root)
    except (AssertionError, etree.LxmlError) as error:
        raise AssertionError(f"not valid against {content_type}: {error}\n{xml_bytes!r}") from error
    return True


def accept_bare_values(case):
    """For the rest of the test, a value in an info body may lack its wrapper. All else is still checked."""
    strictly = validate
    case.patch(sys.modules[__name__], "validate", lambda kind, xml: strictly(kind, _wrapped(kind, xml)))


def _wrapped(content_type, xml_bytes):
    if not content_type.endswith(("mcptt-info+xml", "mcvideo-info+xml")):
        return xml_bytes
    [body] = grammar.BODIES[content_type]
    root = etree.fromstring(xml_bytes)
    for element in list(root.iter()):
        rule = body.rules.get(grammar.name_of(body, element))
        if rule and element.text:
            for wrapper in (name for name in body.rules if rule.children.fullmatch(f"<{name}>")):
                etree.SubElement(element, etree.QName(root, wrapper)).text, element.text = element.text, None
    return etree.tostring(root)


def check_3gpp(element):
    """Raises AssertionError unless each part of a document that has a 3GPP schema is valid against it."""
    own = etree.QName(element).namespace
    if own not in SCHEMAS:
        for child in element.iterchildren(etree.Element):
            check_3gpp(child)
        return
    schema, namespace, extensions = _load(SCHEMAS[own])
    if own != namespace:
        text = etree.tostring(element, encoding=str, with_tail=False)
        element = etree.fromstring(text.replace(own, namespace))
    assert schema.validate(element), f"{SCHEMAS[own]}: {schema.error_log.last_error}"
    for extension in element.iterfind(f".//{{{namespace}}}anyExt/*"):
        tag = etree.QName(extension)
        assert tag.namespace == namespace and tag.localname in extensions, f"{SCHEMAS[own]} has no {tag}"


@cache
def _load(name):
    tree = etree.parse(str(SHARED / "reference" / "xsd" / name))
    root = tree.getroot()
    # As published, one import has no location and another names a schema that does not exist.
    for imported in root.iterfind(f"{XS}import[@namespace='urn:3gpp:ns:mcpttGKTP:1.0']"):
        imported.set("schemaLocation", "mcpttGKTP.xsd")
    for element in root.iterfind(f".//{XS}element[@type='mvgktp:singleTypeGKTPsType']"):
        element.set("type", "xs:anyType")
    declared = {element.get("name") for element in root.iterfind(f"{XS}element")}
    return etree.XMLSchema(tree), root.get("targetNamespace"), declared | UNDECLARED_EXTENSIONS
