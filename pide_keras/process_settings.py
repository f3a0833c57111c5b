"""Settings of the whole process that a solve changes while it runs."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from tensorflow.python import pywrap_tfe
from tensorflow.python.eager import context
from threadpoolctl import threadpool_limits

Setting = Callable[[], AbstractContextManager[object]]


def _with_one_owner(setting: Setting) -> Setting:
    """Only the solve that has changed a setting changes it back. Those that run beside it leave it alone."""
    owner = threading.Lock()

    @contextmanager
    def unless_owned() -> Iterator[None]:
        if not owner.acquire(blocking=False):
            yield
            return
        try:
            with setting():
                yield
        finally:
            owner.release()

    return unless_owned


@_with_one_owner
def one_blas_thread() -> AbstractContextManager[object]:
    """A result then does not depend on the machine's cores."""
    return threadpool_limits(1, "blas")


@_with_one_owner
@contextmanager
def direct_operations() -> Iterator[None]:
    """TensorFlow usually wraps each operation in a function, which takes a millisecond whenever that is new."""
    context.ensure_initialized()
    handle = context.context()._handle
    pywrap_tfe.TFE_ContextSetRunEagerOpAsFunction(handle, False)
    try:
        yield
    finally:
        pywrap_tfe.TFE_ContextSetRunEagerOpAsFunction(handle, True)
