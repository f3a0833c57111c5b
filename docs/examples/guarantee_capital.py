"""From a guarantee on a fund to the capital that it needs for one year, as a table for a spreadsheet."""

import csv

import numpy as np
import tensorflow as tf
from scipy import stats

import pide_keras as pk

FEE, MORTALITY, GUARANTEE, YEARS = 0.01, 0.01, 100.0, 10.0
CRASHES = pk.Jumps(0.1, stats.norm(-0.2, 0.1), effect=lambda t, x, z: x * (tf.exp(z) - 1) * [1.0, 0.0])
MEAN_CRASH = 0.1 * (np.exp(-0.2 + 0.1**2 / 2) - 1)


def market(risk_premium):
    """x = (fund, short rate). The rate follows Vasicek's model."""

    def drift(t, x):
        fund, rate = x[:, 0], x[:, 1]
        return tf.stack([(rate + risk_premium - FEE - MEAN_CRASH) * fund, 0.2 * (0.03 - rate)], axis=1)

    return pk.JumpDiffusion(2, drift, lambda t, x: x * [0.15, 0.0] + [0.0, 0.01], [CRASHES])


# The insurer tops the fund up to the guarantee after ten years, if the policyholder is alive.
today = [100.0, 0.02]
liability = pk.Problem(
    market(risk_premium=0.0),
    YEARS,
    terminal=lambda x: tf.nn.relu(GUARANTEE - x[:, 0]),
    region=pk.Box(today, today),
    discount=lambda t, x: x[:, 1] + MORTALITY,
)
year = pk.scenarios(liability, today, at=1.0, process=market(risk_premium=0.04), recipe=pk.Fast(tolerance=3e-3))

figures = {
    "value at risk, 99%": year.value_at_risk(0.99),
    "value at risk, 99.5%": year.value_at_risk(0.995),
    "expected shortfall, 99%": year.expected_shortfall(0.99),
}
with open("guarantee_capital.csv", "w", newline="", encoding="utf-8") as file:
    table = csv.writer(file)
    table.writerow(["measure", "liability in one year", "error", "liability today", "capital"])
    for name, (value, error) in figures.items():
        capital = np.exp(-today[1]) * value - year.today
        table.writerow([name, *(f"{number:.2f}" for number in (value, error, year.today, capital))])
        print(f"{name}: {value:.2f} ± {error:.2f}, which needs a capital of {capital:.2f}")

axes = year.plot()
axes.set(xlabel="value of the guarantee after one year", title="200,000 scenarios (fast recipe, one run)")
axes.figure.savefig("guarantee_capital.png")
