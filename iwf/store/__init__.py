"""Durable state, and the record of who did what and when."""

from iwf.base.workers import InlineWorker, ThreadWorker, Worker
from iwf.store.choice import open_engine, read_history
from iwf.store.cluster import Node
from iwf.store.engine import (
    Batch,
    ClaimRefused,
    Engine,
    Entry,
    HistoryFilter,
    Note,
    Row,
    StoreClosed,
    StoreError,
)
from iwf.store.retention import Retention
from iwf.store.sqlite import SqliteEngine
from iwf.store.store import Store
from iwf.store.table import Table, records
from iwf.store.waking import Waking

__all__ = [
    "Batch",
    "ClaimRefused",
    "Engine",
    "Entry",
    "HistoryFilter",
    "InlineWorker",
    "Node",
    "Note",
    "Retention",
    "Row",
    "SqliteEngine",
    "Store",
    "StoreClosed",
    "StoreError",
    "Table",
    "ThreadWorker",
    "Waking",
    "Worker",
    "open_engine",
    "read_history",
    "records",
]
