"""Durable state, and the record of who did what and when."""

from iwf.base.workers import InlineWorker, ThreadWorker, Worker
from iwf.store.choice import open_engine, read_history
from iwf.store.cluster import ClusterNode
from iwf.store.engine import (
    TRACE_KEPT,
    Batch,
    ClaimRefused,
    Engine,
    Entry,
    HistoryFilter,
    Note,
    RadioFilter,
    Row,
    StoreClosed,
    StoreError,
)
from iwf.store.freeze_guard import FreezeGuard
from iwf.store.retention import Retention
from iwf.store.sqlite import SqliteEngine
from iwf.store.store import Store
from iwf.store.table import Table, records

__all__ = [
    "TRACE_KEPT",
    "Batch",
    "ClaimRefused",
    "ClusterNode",
    "Engine",
    "Entry",
    "FreezeGuard",
    "HistoryFilter",
    "InlineWorker",
    "Note",
    "RadioFilter",
    "Retention",
    "Row",
    "SqliteEngine",
    "Store",
    "StoreClosed",
    "StoreError",
    "Table",
    "ThreadWorker",
    "Worker",
    "open_engine",
    "read_history",
    "records",
]
