"""Dividends and reinsurance for five lines of business, each with its own capital.

A line keeps a share of its claims and pays out dividends. If its capital runs out, the owners inject more, at a
cost. The group also pays for the variance of all claims that it keeps, which grows with their correlation.
"""

import numpy as np
import tensorflow as tf

import pide_keras as pk

MARGINS, RISKS = np.array([0.5, 0.6, 0.7, 0.8, 0.9]), np.array([0.7, 0.9, 1.0, 1.2, 1.4])


def insurer(margins, risks, correlation):
    lines = len(margins)
    loadings = risks[:, None] * np.linalg.cholesky(correlation + (1 - correlation) * np.eye(lines))

    def drift(t, capital, a):
        kept, dividends = a[:, :lines], a[:, lines:]
        return kept * margins - dividends

    def volatility(t, capital, a):
        return a[:, :lines, None] * loadings

    def profit(t, capital, a):
        variance = tf.reduce_sum(tf.reduce_sum(volatility(t, capital, a), axis=1) ** 2, axis=1)
        dividends = a[:, lines:]  # the owners prefer them steady, and so value large ones less
        return tf.reduce_sum(1.3 * dividends - 0.3 * dividends**2, axis=1) - 0.15 * variance

    return pk.Problem(
        pk.JumpDiffusion(lines, drift, volatility),
        horizon=5.0,
        terminal=lambda capital: tf.reduce_sum(capital, axis=1),
        region=pk.Box([0] * lines, [3] * lines),
        discount=0.1,
        source=profit,
        control=pk.Control(pk.Box([0] * 2 * lines, [1] * lines + [2] * lines)),
        reflection=pk.Reflection(pk.Box([0] * lines, [np.inf] * lines), reward=-1.5),
    )


if __name__ == "__main__":
    from matplotlib import pyplot

    solution = pk.solve(insurer(MARGINS, RISKS, correlation=0.3), tolerance=1e-2)
    capital = np.linspace(0, 3, 61)
    states = np.column_stack([capital, np.full((61, 4), 1.5)])
    actions = solution.policy(states)
    print(solution([[1.5] * 5]))

    figure, panels = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for panel, columns, name in zip(
        panels, np.hsplit(actions, 2), ("share of claims kept", "dividend rate"), strict=True
    ):
        panel.plot(capital, columns, label=[f"line {line}" for line in range(1, 6)])
        panel.set(xlabel="capital of line 1, with 1.5 in each other line", ylabel=name)
    panels[1].legend()
    figure.suptitle("Five lines with a correlation of 0.3 (fast recipe, one run)")
    figure.savefig("five_lines.png")
