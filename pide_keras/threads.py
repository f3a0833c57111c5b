"""One BLAS thread for as long as any solve runs, so that a result does not depend on the machine's cores."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

_lock, _solves = threading.Lock(), 0
_before: list[tuple[Any, int]] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit belongs to the process, so the first solve sets it and the last one lifts it, in whichever thread."""
    global _solves
    with _lock:
        if not _solves:
            libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            _before[:] = [(library, library.num_threads) for library in libraries]
            for library in libraries:
                library.set_num_threads(1)
        _solves += 1
    try:
        yield
    finally:
        with _lock:
            _solves -= 1
            if not _solves:
                for library, threads in _before:
                    library.set_num_threads(threads)
