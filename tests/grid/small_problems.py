"""Problems whose value lies where a first look at the functions does not go: in a short season, a rare jump or an atom.

Claims are Exp(1), the horizon is 1 and the start is 0, unless a problem says otherwise.
"""

import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp
from scipy import special, stats

import pide_keras as pk
from tests.grid.benchmarks import HALF_LINE, Case

tfd = tfp.distributions
ZERO, COUNT_FROM_ZERO, HUNDRED = pk.Box(0, 0), pk.Box(0, 0, integers=[0]), pk.Box(100, 100)


def indicator(condition, like):
    return tf.cast(condition, like.dtype)


def share(drift=0.0, jumps=()):
    return pk.JumpDiffusion(1, lambda t, s: drift * s, lambda t, s: 0.2 * s, jumps)


def hurricane_season():
    claims = pk.Jumps(lambda t, x: 24 * indicator((t >= 0.7) & (t < 0.7 + 1 / 12), t), stats.expon())
    made = pk.Problem(pk.JumpDiffusion(1, jumps=[claims]), 1.0, lambda x: indicator(x <= 4.5, x), ZERO)
    counts = np.arange(1, 60)
    return Case(made, [0.0], [np.exp(-2) + stats.poisson.pmf(counts, 2) @ stats.gamma.cdf(4.5, counts)])


def catastrophe_layer(unit=1e8):
    process = pk.JumpDiffusion(1, jumps=[pk.Jumps(0.01, stats.expon(scale=unit))])
    counts = np.arange(1, 12)
    excess = counts * stats.gamma.sf(1, counts + 1) - stats.gamma.sf(1, counts)
    made = pk.Problem(process, 1.0, lambda x: tf.nn.relu(x - unit), ZERO)
    return Case(made, [0.0], [unit * stats.poisson.pmf(counts, 0.01) @ excess])


def many_claims(rate=1_000):
    process = pk.JumpDiffusion(1, jumps=[pk.Jumps(rate, 1.0)])
    made = pk.Problem(process, 1.0, lambda n: indicator(n <= rate, n), COUNT_FROM_ZERO)
    return Case(made, [0.0], [stats.poisson.cdf(rate, rate)])


def exactly_three_claims():
    made = pk.Problem(pk.JumpDiffusion(1, jumps=[pk.Jumps(2.0, 1.0)]), 1.0, lambda n: indicator(n == 3, n), ZERO)
    return Case(made, [0.0], [stats.poisson.pmf(3, 2)])


def one_day_in_one_state():
    def source(t, n):
        return 36_500 * indicator((t >= 0.6) & (t < 0.6 + 1 / 365) & (n[:, 0] == 2), t)

    process = pk.JumpDiffusion(1, jumps=[pk.Jumps(1.0, 1.0)])
    made = pk.Problem(process, 1.0, lambda n: 1.0, COUNT_FROM_ZERO, source=source)
    return Case(made, [0.0], [1 + 36_500 * np.diff(special.gammainc(3, [0.6, 0.6 + 1 / 365])).item()])


def share_that_jumps_to_zero():
    default = pk.Jumps(0.1, 1.0, lambda t, s, z: -s)
    made = pk.Problem(share(0.1, [default]), 1.0, lambda s: indicator(s > 0, s), HUNDRED)
    return Case(made, [100.0], [np.exp(-0.1)])


def share_that_never_reaches_zero():
    return Case(pk.Problem(share(), np.inf, region=HUNDRED, domain=pk.Box(0, 200), boundary=1.0), [100.0], [0.5])


def time_to_leave_a_ball(lowest=0.0, centre=0.0, region=(0.5, 0.5)):
    """In its radius, which never gets to zero. The domain ends at the `lowest` radius."""
    process, radii = pk.JumpDiffusion(1, lambda t, x: 1 / (x - centre), 1.0), np.linspace(*region, 5)
    sets = {"region": pk.Box(*np.add(region, centre)), "domain": pk.Box(centre + lowest, centre + 1)}
    return Case(pk.Problem(process, np.inf, **sets, boundary=0.0, source=1.0), centre + radii, (1 - radii**2) / 3)


def rate_that_never_reaches_zero():
    """A bond under a square-root rate that just meets Feller's condition. It would pay 100 at a rate of zero."""
    speed, level, volatility = 0.5, 0.04, 0.195
    process = pk.JumpDiffusion(1, lambda t, r: speed * (level - r), lambda t, r: volatility * tf.sqrt(r))
    made = pk.Problem(process, 5.0, lambda r: 1.0, pk.Box(0.01, 0.05), HALF_LINE, 100.0, discount=lambda t, r: r)
    rates, root = np.linspace(0.01, 0.05, 5), np.sqrt(speed**2 + 2 * volatility**2)
    denominator = (root + speed) * np.expm1(5 * root) + 2 * root
    factor = (2 * root * np.exp(2.5 * (speed + root)) / denominator) ** (2 * speed * level / volatility**2)
    return Case(made, rates, factor * np.exp(-2 * np.expm1(5 * root) / denominator * rates))


def bond_over_fifty_years():
    process = pk.JumpDiffusion(1, volatility=0.01)
    made = pk.Problem(process, 50.0, lambda r: 1.0, pk.Box(0.03, 0.03), discount=lambda t, r: r)
    return Case(made, [0.03], [np.exp(-0.03 * 50 + 0.01**2 * 50**3 / 6)])


def exchange_of_nearly_equal_shares():
    process = pk.JumpDiffusion(2, -0.02, 0.2 * np.linalg.cholesky([[1, 0.98], [0.98, 1]]))
    region = pk.Box(np.log([90, 90]), np.log([110, 110]))
    made = pk.Problem(process, 1.0, lambda y: tf.nn.relu(tf.exp(y[:, 0]) - tf.exp(y[:, 1])), region)
    return Case(made, np.log([[100, 100]]), [100 * (2 * special.ndtr(0.02) - 1)])


def ultimate_ruin_with_lognormal_claims():
    """From the formula of Pollaczek and Khinchine, by a recursion on a fine lattice."""
    claims = pk.Jumps(1.0, stats.lognorm(1), lambda t, x, z: -z)
    process = pk.JumpDiffusion(1, 1.2 * np.exp(0.5), jumps=[claims])
    made = pk.Problem(process, np.inf, region=pk.Box(1, 50), domain=HALF_LINE, boundary=1.0)
    return Case(made, [1.0, 10.0, 50.0], [0.750835, 0.371443, 0.027925])


def births():
    """Yule's process from one member, whose size is geometric."""
    process = pk.JumpDiffusion(1, jumps=[pk.Jumps(lambda t, n: 4 * n[:, 0], 1.0)])
    made = pk.Problem(process, 1.0, lambda n: indicator(n <= 200, n), pk.Box(1, 1, integers=[0]))
    return Case(made, [1.0], [stats.geom.cdf(200, np.exp(-4))])


def empty_queue():
    """It is not among the integers. By t=30 it has its stationary law."""
    jumps, wall = [pk.Jumps(1.0, 1.0), pk.Jumps(3.0, -1.0)], pk.Reflection(HALF_LINE)
    made = pk.Problem(pk.JumpDiffusion(1, jumps=jumps), 30.0, lambda n: indicator(n == 0, n), ZERO, reflection=wall)
    return Case(made, [0.0], [2 / 3])


def no_claim_at_all():
    process = pk.JumpDiffusion(1, jumps=[pk.Jumps(0.7, stats.expon(scale=3e4))])
    return Case(pk.Problem(process, 1.0, lambda x: indicator(x == 0, x), ZERO), [0.0], [np.exp(-0.7)])


def one_claim_in_a_million():
    """Among fifty claims of 1,000 a year, it is one of 1e10."""
    law = tfd.Mixture(tfd.Categorical(probs=[1 - 1e-6, 1e-6]), [tfd.Exponential(1e-3), tfd.Exponential(1e-10)])
    made = pk.Problem(pk.JumpDiffusion(1, jumps=[pk.Jumps(50.0, law)]), 1.0, lambda x: tf.nn.relu(x - 1e9), ZERO)
    return Case(made, [0.0], [50e-6 * 1e10 * np.exp(-0.1)])


def losses_in_one_week_alone():
    """At all other times the surplus could not fall below zero."""
    claims = pk.Jumps(lambda t, x: 52 * indicator((t >= 0.3) & (t < 0.3 + 1 / 52), t), 3.0, lambda t, x, z: -z)
    made = pk.Problem(pk.JumpDiffusion(1, 1.0, jumps=[claims]), 1.0, lambda x: tf.nn.relu(-x), pk.Box(1, 1))
    return Case(made, [1.0], [3 - 2 + 2 * np.exp(-1)])


def fast_reversion_over_a_century():
    process = pk.JumpDiffusion(1, lambda t, x: 50 * (3 - x), 10.0)
    return Case(pk.Problem(process, 100.0, lambda x: tf.nn.relu(x - 3), ZERO), [0.0], [(2 * np.pi) ** -0.5])


def share_between_zero_and_one():
    """Its volatility is NaN beyond the ends, which it never reaches."""
    process = pk.JumpDiffusion(1, lambda t, p: 2 * (0.4 - p), lambda t, p: 0.8 * tf.sqrt(p * (1 - p)))
    made = pk.Problem(process, 1.0, lambda p: p, pk.Box(0.2, 0.9))
    return Case(made, [0.2, 0.9], 0.4 + np.array([-0.2, 0.5]) * np.exp(-2))


def ruin_among_many_claims():
    claims, capital = pk.Jumps(2_000.0, stats.expon(scale=1e4), lambda t, x, z: -z), np.array([1.0, 10.0, 30.0])
    process = pk.JumpDiffusion(1, 2.4e7, jumps=[claims])
    made = pk.Problem(process, 1.0, lambda x: 0.0, pk.Box(1e4, 3e5), HALF_LINE, boundary=1.0)
    return Case(made, 1e4 * capital, np.exp(-capital / 6) / 1.2)


def share_that_drifts_towards_zero():
    """It grows in the mean, but its logarithm falls. So it may never double."""
    made = pk.Problem(share(0.015), np.inf, region=HUNDRED, domain=pk.Box(0, 200), boundary=1.0)
    return Case(made, [100.0], [0.5**0.25])


def log_utility_above_zero():
    """The domain only keeps the logarithm finite."""
    made = pk.Problem(share(0.05), 1.0, tf.math.log, pk.Box(80, 120), HALF_LINE, boundary=-100.0)
    return Case(made, [80.0, 120.0], np.log([80, 120]) + 0.03)
