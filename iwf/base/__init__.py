"""What every layer uses and that knows no protocol: timers, retries, caches, sockets and threads."""
