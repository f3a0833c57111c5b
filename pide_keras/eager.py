"""Let TensorFlow run single operations directly during a solve.

By default it wraps each in a function, which takes a millisecond whenever an operation is new or makes a variable.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tensorflow.python import pywrap_tfe
from tensorflow.python.eager import context

_owner = threading.Lock()


@contextmanager
def direct_operations() -> Iterator[None]:
    """The setting belongs to the process, so only the solve that has changed it changes it back."""
    if not _owner.acquire(blocking=False):
        yield
        return
    try:
        _wrap_in_functions(False)
        yield
    finally:
        _wrap_in_functions(True)
        _owner.release()


def _wrap_in_functions(wanted: bool) -> None:
    context.ensure_initialized()
    pywrap_tfe.TFE_ContextSetRunEagerOpAsFunction(context.context()._handle, wanted)
