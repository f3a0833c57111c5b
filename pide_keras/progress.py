"""The progress bar of a solve."""

from typing import Any

from tqdm import tqdm

_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed} so far, {remaining} left"


class _Bar(tqdm):
    monitor_interval = 0  # no helper thread that outlives the solve


class Progress:
    """Counts networks, with fractions for the one in training."""

    def __init__(self, networks: int, visible: bool) -> None:
        self._networks, self._current = networks, 0
        self._bar = _Bar(total=networks, disable=not visible, bar_format=_FORMAT, mininterval=0.5, smoothing=0.05)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: Any) -> None:
        self._bar.close()

    def begin(self, index: int, time: float) -> None:
        self._current = index
        # Networks that were loaded, not trained, must not count towards the speed.
        self._bar.n = self._bar.last_print_n = index
        self._bar.set_description_str(f"network {index + 1}/{self._networks}, t={time:.3g}")

    def advance(self, share: float) -> None:
        self._bar.update(self._current + min(share, 1.0) - self._bar.n)
