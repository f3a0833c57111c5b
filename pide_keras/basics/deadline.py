"""The time that a solve may take."""

import math
import time

#: The training stops at the limit. Testing its result may go on until this multiple of it.
GRACE = 1.2
#: A refinement takes at least twice the time of the attempt before. It is given up only once this share is used.
BINDING_SHARE = 1 / 3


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

    @property
    def has_bound(self) -> bool:
        """Whether more time would have helped. One slow network can be hurried in a solve that has time to spare."""
        return self.has_hurried and self.used >= BINDING_SHARE * self.seconds

    def allows(self, moment: float, until: float) -> bool:
        """Whether optional work may go on to this `moment`. Both count the seconds that are `used` by then."""
        self.has_hurried |= moment > until
        return moment <= until

    def require(self, seconds: float = 0.0, *, grace: bool = False) -> None:
        """Raises `OutOfTime` unless so many further seconds are left."""
        if not self.allows(self.used + seconds, self.seconds * (GRACE if grace else 1)):
            raise OutOfTime
