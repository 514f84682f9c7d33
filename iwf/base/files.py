"""The limit on open files, which sockets count against."""

import resource
from contextlib import suppress

_MOST = 1 << 20


def file_limit(*, once_raised: bool = False) -> int:
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[once_raised]
    return _MOST if limit == resource.RLIM_INFINITY else min(limit, _MOST)


def raise_file_limit() -> None:
    """As far as a process may without privilege. The usual soft limit, 1,024, is for `select`."""
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(file_limit(once_raised=True), file_limit()), hard))
