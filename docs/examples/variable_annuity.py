"""A variable annuity with yearly fees, a ratchet and the best withdrawals, under stochastic interest and volatility.

The state is the account, the guarantee, the short rate and the variance. After ten years the holder gets the larger
of the first two.
"""

import numpy as np
import tensorflow as tf

import pide_keras as pk

YEARS, FEE, FREE_SHARE, PENALTY = np.arange(1, 10), 0.03, 0.1, 0.06


def annuity(market, region, discount):
    """The first two coordinates of the `market` are the account and the guarantee."""
    account, guarantee = np.eye(market.dim)[:2]
    fee = pk.Event(YEARS, effect=lambda t, x: -FEE * x * account)
    ratchet = pk.Event(YEARS, effect=lambda t, x: tf.nn.relu(x[:, :1] - x[:, 1:2]) * guarantee)
    withdrawal = pk.Event(
        YEARS,
        payment=lambda t, x, share: x[:, :1] * (share - PENALTY * tf.nn.relu(share - FREE_SHARE)),
        effect=lambda t, x, share: -share * x * (account + guarantee),
        actions=pk.Box(0, 1),
    )
    events = [fee, ratchet, withdrawal]
    return pk.Problem(market, 10.0, lambda x: tf.maximum(x[:, 0], x[:, 1]), region, discount=discount, events=events)


def market(rate_volatility, variance_volatility):
    """Vasicek's rate returns to 3%, and Heston's variance to 0.02."""

    def drift(t, x):
        account, _, rate, variance = tf.unstack(x, axis=1)
        return tf.stack([rate * account, 0 * account, 0.3 * (0.03 - rate), 1.5 * (0.02 - variance)], axis=1)

    def volatility(t, x):
        root = tf.sqrt(tf.nn.relu(x[:, 3]))
        sizes = tf.stack([root * x[:, 0], 0 * root, rate_volatility + 0 * root, variance_volatility * root], axis=1)
        return sizes[:, :, None] * [[1, 0, 0], [0, 0, 0], [0, 1, 0], [-0.6, 0, 0.8]]

    return pk.JumpDiffusion(4, drift, volatility)


if __name__ == "__main__":
    from matplotlib import pyplot

    region = pk.Box([70, 100, 0.01, 0.02], [110, 110, 0.05, 0.02])
    solution = pk.solve(annuity(market(0.01, 0.2), region, lambda t, x: x[:, 2]), tolerance=5e-3)
    print(solution([[100, 100, 0.03, 0.02]]))

    figure, (values, choices) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    accounts = np.linspace(70, 110, 81)
    for rate in (0.01, 0.03, 0.05):
        states = np.column_stack([accounts, np.tile([100, rate, 0.02], (81, 1))])
        values.plot(accounts, solution(states), label=f"short rate {rate:.0%}")
        choices.plot(accounts, solution.choice(states, t=3))
    values.set(xlabel="account", ylabel="value at t=0")
    choices.set(xlabel="account", ylabel="share withdrawn at t=3")
    values.legend()
    figure.suptitle("A variable annuity with a guarantee of 100 (fast recipe, one run)")
    figure.savefig("variable_annuity.png")
