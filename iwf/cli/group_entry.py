"""The command that turns a group document into an entry for `groups`."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import yaml

from iwf.cli.command import CommandError, Commands, inert
from iwf.mcx.documents import MAX_SIZE, UnreadableBody
from iwf.mcx.group_document import GroupDocument, read_group_document
from iwf.media.formats import Codec
from iwf.model.identity import domain_of


def add_commands(commands: Commands) -> None:
    summary = "print the entry for groups that a TS 24.481 group document stands for"
    parser = commands.add("group-entry", summary, _print_entry, config=False)
    parser.add_argument("file", metavar="FILE", type=Path, help="the group document")
    parser.add_argument("--at-peer", action="store_true", help="a peer controls the group, and not the IWF")


def _print_entry(options: argparse.Namespace) -> None:
    try:
        with options.file.open("rb") as file:
            document = read_group_document(file.read(MAX_SIZE + 1))
    except OSError as error:
        raise CommandError(f"{options.file} cannot be read: {error.strerror}", 2) from None
    except UnreadableBody as error:
        raise CommandError(inert(f"{options.file}: {error}"), 2) from None
    entry = _entry(document) | ({} if options.at_peer else _for_controller(document))
    text = yaml.safe_dump([entry], sort_keys=False, allow_unicode=True)
    notes = [f"# {note}" for note in _notes(document, options.at_peer)]
    print(*map(inert, text.splitlines() + notes), sep="\n")


def _entry(document: GroupDocument) -> dict[str, object]:
    ours = {codec.value for codec in Codec}
    entry = {
        "id": document.id,
        "name": document.name,
        "call": "prearranged" if document.invites_members else "chat",
        "members": list(document.members),
        "preferred_codec": next((name.lower() for name in document.encodings if name.upper() in ours), None),
    }
    return {key: value for key, value in entry.items() if value}


def _for_controller(document: GroupDocument) -> dict[str, object]:
    start = {
        "required": list(document.required),
        "tng1": document.tng1,
        "without_required": {True: "abandon", False: "proceed", None: None}[document.abandons],
        "minimum_to_start": document.minimum_to_start,
    }
    entry = {
        **(start if document.invites_members else {}),
        "conference_state": document.shares_conference_state,
    }
    return {key: value for key, value in entry.items() if value}


def _notes(document: GroupDocument, at_peer: bool) -> Iterator[str]:
    yield "Add the group's talkgroups, and our radios as members."
    if not all(map(domain_of, (document.id, *document.members))):
        yield "Replace the IDs that are no SIP URIs, since an ID's domain says where it is homed."
    if document.encodings and "preferred_codec" not in _entry(document):
        yield f"The IWF has none of its preferred codecs: {', '.join(document.encodings)}."
    if document.protects_media:
        yield "Its speech is protected, so add gmk or key_document."
    for key, seconds in (("floor.t4", document.hang_time), ("timers.group_call", document.longest_call)):
        if seconds is not None and not at_peer:
            yield f"It has {seconds:g} s for {key}, which is one setting for all groups."
    if document.rights:
        yield f"Rights are set in profiles. It allows: {', '.join(document.rights)}."
    if document.unread:
        yield f"Not taken over: {', '.join(document.unread)}."
