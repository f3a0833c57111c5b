"""Tell the user at once when a solve is going to take long, and what would be quick."""

import sys
import time

from tqdm import tqdm

LONG_SECONDS, QUICK_SECONDS = 120, 40
#: The speed is judged from at least so many seconds.
_SECONDS_TO_JUDGE = 4
#: No looser tolerance is of use, since a solve warns above this error.
_LOOSEST_TOLERANCE = 0.01


class Forecast:
    """Speaks at most once in a solve."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self._began, self._has_spoken = tolerance, time.monotonic(), False
        self._first: tuple[float, float] | None = None
        self._reached: float | None = None

    def begin_attempt(self, reached: float | None) -> None:
        """`reached` is the error of the attempt before."""
        self._first, self._reached = None, reached

    def observe(self, done: float, expected: float) -> None:
        """Of the attempt's networks. The first call comes after the compiling, which says nothing of the speed."""
        now = time.monotonic()
        since, done_before = self._first = self._first or (now, done)
        if self._has_spoken or now - since < _SECONDS_TO_JUDGE or done <= done_before:
            return
        seconds = now - self._began + (expected - done) * (now - since) / (done - done_before)
        if seconds > LONG_SECONDS:
            self._has_spoken = True
            tqdm.write(f"This solve will take {seconds / 60:.0f} minutes or more. {self._advice(seconds)}", sys.stderr)

    def _advice(self, seconds: float) -> str:
        """The time grows with the inverse square of the tolerance."""
        quick = 1.2 * self._reached if self._reached else self._tolerance * (seconds / QUICK_SECONDS) ** 0.5
        limit = f"time_limit={QUICK_SECONDS} returns the best answer that so many seconds allow."
        if quick > 2 * _LOOSEST_TOLERANCE or self._tolerance >= _LOOSEST_TOLERANCE:
            return f"No tolerance would be quick. {limit}"
        return f"Fast(tolerance={min(quick, _LOOSEST_TOLERANCE):.2g}) would be quicker, and {limit}"
