"""Keep Python and the C library from returning memory to the system that they need again at once."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

Result = TypeVar("Result")
#: In slots of 8 bytes. Python doubles a block until the frame fits, which leaves about as many for further frames.
_LARGE_FRAME = 2**15
#: Just below the 32 MiB up to which glibc adapts.
_LARGE_BLOCK = 31 * 2**20


def reuse_freed_memory() -> None:
    """glibc returns large blocks to the system at once, and the next tensor then faults in every page anew.

    It keeps blocks up to the size of the largest that was ever freed; see M_MMAP_THRESHOLD in mallopt(3). So one large
    block is freed here, untouched. In 100 dimensions that saves four page faults in five. Elsewhere it does nothing.
    """
    np.empty(_LARGE_BLOCK, np.uint8)


def with_room_for_frames(function: Callable[[], Result]) -> Result:
    """Call the function from a frame so large that all the frames below it fit into the rest of its block.

    CPython keeps frames in blocks of 16 KiB. It maps a new one for each call that passes the end of a block, and
    unmaps it on return. TensorFlow's deep calls do that thousands of times, which takes a sixth of tracing's time.
    """

    def call() -> Result:
        return function()

    call.__code__ = call.__code__.replace(co_stacksize=_LARGE_FRAME)
    return call()
