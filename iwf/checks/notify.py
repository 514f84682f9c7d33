"""What is amiss with the receivers under `notify`. No message quotes a URL or a secret."""

from collections.abc import Iterator

from iwf.config import Config
from iwf.config.notify import HOW_TO_MAKE_A_SECRET
from iwf.notify.apprise_process import problem_with

SHORTEST_KEY = 24
"""Bytes, as Standard Webhooks asks."""


def receiver_warnings(config: Config) -> Iterator[str]:
    for name, receiver in config.notify.items():
        if not receiver.url:
            continue
        if not receiver.secret:
            yield f"Webhook {name} has no secret, so it cannot tell our events from forged ones"
        elif len(receiver.secret.key) < SHORTEST_KEY:
            yield f"The secret of webhook {name} has fewer than {SHORTEST_KEY} bytes; {HOW_TO_MAKE_A_SECRET}"
        if receiver.url.is_in_clear:
            yield f"Webhook {name} gets names and positions without TLS; use https"


def pager_faults(config: Config) -> Iterator[str]:
    """This loads Apprise. A start does not wait for that, and shows such a pager as a link that is down."""
    for name, receiver in config.notify.items():
        if receiver.apprise and (problem := problem_with(receiver.apprise)):
            yield f"notify.{name}.apprise: {problem}"
