"""The time that a solve may take."""

import math
import time

#: The training stops at the limit. Testing its result may go on until this multiple of it.
GRACE = 1.2


class OutOfTime(Exception):
    """Ends an attempt. Whoever has an earlier answer returns that."""


class Deadline:
    """Its time begins to run with `start`, so that the first tracing does not count."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.seconds = seconds
        #: Whether anything was cut short for lack of time.
        self.has_hurried = False
        self._began: float | None = None

    def start(self) -> None:
        """Only the first call counts."""
        self._began = self._began or time.monotonic()

    @property
    def used(self) -> float:
        return 0.0 if self._began is None else time.monotonic() - self._began

    @property
    def left(self) -> float:
        return self.seconds - self.used

    def allows(self, moment: float, until: float) -> bool:
        """Whether optional work may go on to this `moment`. Both count the seconds that are `used` by then."""
        self.has_hurried |= moment > until
        return moment <= until

    def require(self, seconds: float = 0.0, *, grace: bool = False) -> None:
        """Raises `OutOfTime` unless so many further seconds are left."""
        if not self.allows(self.used + seconds, self.seconds * (GRACE if grace else 1)):
            raise OutOfTime
