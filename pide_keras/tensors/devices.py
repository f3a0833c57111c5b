"""Where simulations run.

`tf.data` runs on the first CPU, and a function that XLA compiles can read only the variables of its own device
(tensorflow.org/xla/known_issues). So every variable that a simulation reads is made there, even if there is a GPU.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import tensorflow as tf


@contextmanager
def on_the_host() -> Iterator[None]:
    with tf.device("/CPU:0"):
        yield
