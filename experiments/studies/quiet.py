"""Evaluate a solution where it would warn that it may be inaccurate."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_extrapolation_warnings() -> Iterator[None]:
    import pide_keras as pk  # late, so that reading stored results does not wait for TensorFlow

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pk.ExtrapolationWarning)
        yield
