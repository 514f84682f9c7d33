"""Private calls and their emergencies (TS 29.379 11.1)."""
