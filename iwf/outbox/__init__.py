"""Ordered, durable delivery of notifications and confirmations to a group's members."""

from iwf.outbox.outbox import Outbox
from iwf.outbox.store import Member, PendingNotification

__all__ = ["Member", "Outbox", "PendingNotification"]
