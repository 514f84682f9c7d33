"""Texts, statuses and call alerts, and the reports on them (TS 29.582)."""
