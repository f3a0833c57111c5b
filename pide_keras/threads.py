"""One BLAS thread during a solve, so that a result does not depend on the machine's cores."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

_owner = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit belongs to the process, and only the thread that set it can lift it. Other solves leave it alone."""
    if not _owner.acquire(blocking=False):
        yield
        return
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        _owner.release()
