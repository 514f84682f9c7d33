"""Ordered, paced and durable delivery of anything to many recipients."""

from iwf.outbox.outbox import MAX_RECIPIENTS, Outbox, Sender
from iwf.outbox.postings import OutboxEntry, Posting, Topic, Urgency

__all__ = ["MAX_RECIPIENTS", "Outbox", "OutboxEntry", "Posting", "Sender", "Topic", "Urgency"]
