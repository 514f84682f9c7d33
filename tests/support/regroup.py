"""The regroup body of TS 24.379 F.7, written and read without our own code."""

from lxml import etree

REGROUP = "application/vnd.3gpp.mcptt-regroup+xml"


def regroup(action, id, preconfigured=None, groups=(), users=()):
    def listed(name, ids):
        entries = "".join(f"<{name}>{each}</{name}>" for each in ids)
        return f"<{name}s-for-regroup>{entries}</{name}s-for-regroup>" if ids else ""

    lender = f"<preconfigured-group>{preconfigured}</preconfigured-group>" if preconfigured else ""
    return REGROUP, (
        '<mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0"><mcpttregroup-Params>'
        f"<preconfig-group-id>{lender}</preconfig-group-id>"
        f"<mcptt-regroup-uri><mcptt-regroup-uri>{id}</mcptt-regroup-uri></mcptt-regroup-uri>"
        f"{listed('group', groups)}{listed('user', users)}<regroup-action>{action}</regroup-action>"
        "</mcpttregroup-Params></mcpttregroup>"
    )


def said(message):
    """(recipient, action, the new group, and the listed IDs) of a MESSAGE."""
    root = etree.fromstring(message.parts[REGROUP])
    listed = [each.text for each in root.iter("{*}group", "{*}user")]
    id = root.findtext(".//{*}mcptt-regroup-uri/{*}mcptt-regroup-uri")
    return message.info["request_uri"], root.findtext(".//{*}regroup-action"), id, *listed
