"""The error of a solve's steps, from how u changes with their length. Their order is observed, never assumed."""

from collections.abc import Sequence
from typing import NamedTuple

from scipy import optimize

#: The order is one half at a digital reward, a ridge or a jump in a coefficient. No more than two is believed.
LOWEST_ORDER, HIGHEST_ORDER = 0.5, 2.0
#: Until the steps resolve a boundary layer their error falls unevenly, and two long ones can show too high an order.
ORDER_IN_A_LAYER = 1.5


class Change(NamedTuple):
    """Steps that are `ratio` times as long change u by this `size`."""

    ratio: float
    size: float
    put_down_to_noise: float = 0.0  # the part of the measured change that the noise could explain

    def error_at(self, order: float) -> float:
        return self.size / abs(self.ratio**order - 1)


def observed_order(changes: Sequence[Change], highest: float = HIGHEST_ORDER) -> float:
    """That at which two changes imply the same error. Where they show nothing, it is the lowest."""
    if len(changes) < 2:
        return LOWEST_ORDER
    shorter, longer = sorted(changes)

    def disagreement(order: float) -> float:
        """It falls as the order rises."""
        return longer.error_at(order) - shorter.error_at(order)

    if disagreement(LOWEST_ORDER) <= 0:
        return LOWEST_ORDER
    if disagreement(highest) >= 0:
        return highest
    return float(optimize.brentq(disagreement, LOWEST_ORDER, highest))


def error_of_steps(changes: Sequence[Change], highest_order: float = HIGHEST_ORDER) -> float:
    """If no order fits both changes, the smaller one may be a coincidence: an error need not fall steadily at first."""
    order = observed_order(changes, highest_order)
    return max((change.error_at(order) for change in changes), default=0.0)


def concealed_error(changes: Sequence[Change]) -> float:
    """The error of the steps that may hide in the noise of the most telling twin, beyond that noise itself.

    Steps that differ little from the solve's own change u by only a fraction of their error.
    """
    return min(
        (max(Change(ratio, unclear).error_at(LOWEST_ORDER) - unclear, 0) for ratio, _, unclear in changes), default=0.0
    )
