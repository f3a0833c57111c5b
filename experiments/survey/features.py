"""A random model, drawn feature by feature. Each is as often rough as smooth.

The model lives in one or two coordinates y of order one, and perhaps a regime. `stating.py` makes a problem of it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import tensorflow as tf
from scipy import stats

from experiments.survey.claims import random_claims
from experiments.survey.shapes import constant, log_uniform, pick, random_shape, uniform

Function = Callable[..., Any]

#: The chance of each feature.
CHANCES = {
    "two coordinates": 0.25,
    "no horizon": 0.12,
    "long horizon": 0.3,
    "jumps": 0.6,
    "rare state": 0.15,
    "barrier": 0.4,
    "wall": 0.15,
    "stopping": 0.3,
    "control": 0.25,
    "nonlinearity": 0.2,
    "source": 0.4,
    "large units": 0.25,
    "lifted": 1 / 3,
}
#: That of events, if the horizon is finite.
EVENT_CHANCE = 0.2
#: The region is between these two values of each coordinate.
LOWER, UPPER = -0.5, 0.5


@dataclass
class Model:
    """Functions of `first`, the first coordinate, or of `mixed`, a weighted mean of both, take and give [batch]."""

    features: set[str]
    text: list[str] = field(default_factory=list)
    horizon: float = 1.0
    discount: float = 0.0
    drift: float = 0.0
    reversion: float = 0.0
    correlation: float = 0.0
    volatility: Function = tf.ones_like  # of first
    activity: Function = tf.ones_like  # of t; it multiplies the jumps' rate and the source
    payoff: Function = tf.ones_like  # of mixed
    source: Function = tf.zeros_like  # of mixed
    jumps: tuple[float, Any, float] | None = None  # the rate, the law, and the factor on a size
    levy_density: Function | None = None
    switching: tuple[float, float] | None = None  # the rate into the rare state, and the factor on its discount
    barrier: tuple[float, float] | None = None  # below the region, and the value beyond it
    wall: tuple[float, float] | None = None  # above the region, and its reward
    dates: list[float] | None = None  # of a Bermudan right
    actions: tuple[float, float] | None = None
    push: Function = tf.zeros_like  # of the action: what it adds to the drift
    exposure: Function = tf.ones_like  # of the action: the factor on the volatility
    gain: Function = tf.zeros_like  # of the action
    nonlinearity: Function | None = None  # of u and its slope in the first coordinate

    event_dates: list[float] | None = None
    payment: Function | None = None  # of first and of the action, which is zero if there is no choice
    ends: Function | None = None  # of first
    shift: Function | None = None  # of first and of the action: what an event adds to first
    choices: tuple[float, float, bool] | None = None  # the bounds of the action at an event, and whether it is whole

    def note(self, text: str, feature: str | None = None) -> None:
        self.text.append(text)
        self.features |= {feature} if feature else set()


def random_model(rng: np.random.Generator, *, lifted: bool = False) -> Model:
    """One that is always `lifted` has 3 to 20 coordinates."""
    model = Model({name for name, chance in CHANCES.items() if rng.random() < chance or (lifted and name == "lifted")})
    for draw in (_horizon, _motion, _payoff):
        draw(model, rng)
    for name, draw in _OPTIONAL.items():
        if name in model.features or (name == "source" and model.horizon == np.inf):  # or else u might be zero
            draw(model, rng)
    # A generator of their own leaves the rest of a seed's problem the same with events and without them.
    (for_events,) = rng.spawn(1)
    if model.horizon < np.inf and for_events.random() < EVENT_CHANCE:
        _events(model, for_events)
    return model


def _is_rough(rng: np.random.Generator) -> bool:
    return bool(rng.random() < 0.5)


def _horizon(model: Model, rng: np.random.Generator) -> None:
    if "no horizon" in model.features:
        model.features.discard("long horizon")
        model.horizon, model.discount = np.inf, log_uniform(rng, 0.05, 0.4)
    else:
        model.horizon = log_uniform(rng, 10, 40) if "long horizon" in model.features else log_uniform(rng, 0.25, 3)
        model.discount = uniform(rng, 0.01, 0.1)
    shape = (random_shape if 1 < model.horizon < 10 else constant)(rng, model.horizon)
    model.activity = shape.tensor if shape.text != "constant" else lambda t: 1.0
    model.note(f"T={model.horizon}, discount {model.discount}, activity ({shape.text})")


def _motion(model: Model, rng: np.random.Generator) -> None:
    model.drift, model.reversion = uniform(rng, -0.1, 0.2), pick(rng, [0.0, uniform(rng, 0.1, 1)])
    model.correlation, level = uniform(rng, -0.8, 0.8), log_uniform(rng, 0.15, 0.6)
    model.note(f"drift {model.drift}, reversion {model.reversion}, correlation {model.correlation}")
    if _is_rough(rng):
        place, other = uniform(rng, LOWER, UPPER), log_uniform(rng, 0.1, 0.8)
        model.volatility = lambda first: level + (other - level) * tf.cast(first > place, first.dtype)
        model.note(f"volatility {level}, and {other} above {place}", "volatility jumps")
    else:
        slope = pick(rng, [0.0, uniform(rng, -0.5, 0.5)])
        model.volatility = lambda first: level * (1 + slope * tf.tanh(first)) if slope else level
        model.note(f"volatility {level} (1 + {slope} tanh y)")


def _payoff(model: Model, rng: np.random.Generator) -> None:
    strike, side, cap = uniform(rng, -0.3, 0.5), pick(rng, [-1, 1]), uniform(rng, 0.15, 0.6)
    kinds: dict[str, Function] = {
        "smooth": lambda mixed: tf.nn.softplus(4 * side * (mixed - strike)) / 4,
        "kinked": lambda mixed: tf.nn.relu(side * (mixed - strike)),
        "capped": lambda mixed: tf.clip_by_value(side * (mixed - strike), 0.0, cap),
        "digital": lambda mixed: tf.cast(side * (mixed - strike) > 0, mixed.dtype),
    }
    kind = pick(rng, list(kinds))
    model.payoff = kinds[kind]
    text = f"{kind} payoff in {side} (y - {strike})" + f" at {cap}" * (kind == "capped")
    model.note(text, "payoff jumps or is capped" if kind in ("capped", "digital") else None)


def _jumps(model: Model, rng: np.random.Generator) -> None:
    kind, rate = pick(rng, ["normal", "claims", "claims", "Lévy"]), log_uniform(rng, 0.2, 2)
    if kind == "normal":
        mean, deviation = uniform(rng, -0.3, 0.1), uniform(rng, 0.05, 0.3)
        model.jumps = rate, stats.norm(mean, deviation), 1.0
        model.note(f"N({mean}, {deviation}²) jumps at rate {rate}")
    elif kind == "claims":
        claims, mean = random_claims(rng), uniform(rng, 0.05, 0.3)
        model.jumps, model.drift = (rate, claims.law, -mean / claims.mean), model.drift + rate * mean
        model.note(f"{claims.text} claims scaled to the mean {mean} at rate {rate}, and their premium")
    else:
        index, decay = uniform(rng, 0.2, 1.5), uniform(rng, 3, 10)
        model.levy_density = lambda z: 0.1 * rate * np.exp(-decay * np.abs(z)) / np.abs(z) ** (1 + index)
        model.note(f"CGMY({0.1 * rate:.3g}, {decay}, {decay}, {index})", "Lévy measure")


def _rare_state(model: Model, rng: np.random.Generator) -> None:
    model.switching = log_uniform(rng, 0.003, 0.05), log_uniform(rng, 0.05, 0.5)
    model.note("a state entered at rate {}, with {} times the discount and a source of 1".format(*model.switching))


def _barrier(model: Model, rng: np.random.Generator) -> None:
    model.barrier = LOWER - pick(rng, [0.0, uniform(rng, 0.05, 0.5)]), pick(rng, [0.0, 1.0])
    model.note("barrier at {:.3g} worth {}".format(*model.barrier))


def _wall(model: Model, rng: np.random.Generator) -> None:
    model.wall = UPPER + uniform(rng, 0, 0.5), pick(rng, [0.0, 1.0])
    model.note("wall at {:.3g} with reward {}".format(*model.wall))


def _stopping(model: Model, rng: np.random.Generator) -> None:
    if model.horizon < np.inf and rng.random() < 0.5:
        count = int(rng.integers(2, 13))
        model.dates = (model.horizon * np.arange(1, count + 1) / count).tolist()
    model.note(f"stopping at {len(model.dates)} dates" if model.dates else "stopping at any time")


def _control(model: Model, rng: np.random.Generator) -> None:
    kind, cost = pick(rng, ["steering", "wide steering", "switching", "exposure"]), log_uniform(rng, 0.5, 4)
    if "steering" in kind:
        bound = 1.0 if kind == "steering" else log_uniform(rng, 10, 300)
        model.actions, model.push, model.gain = (-bound, bound), lambda a: a, lambda a: -cost * a**2
    elif kind == "switching":
        model.actions, model.push, model.gain = (0.0, 1.0), lambda a: -0.3 * a, lambda a: 0.05 * cost * a
    else:
        model.actions, model.push, model.exposure = (0.3, 1.0), lambda a: 0.05 * cost * (a - 1), lambda a: a
    model.note(f"{kind} in {model.actions} with the weight {cost}", "wide actions" if "wide" in kind else None)


def _nonlinearity(model: Model, rng: np.random.Generator) -> None:
    strength = log_uniform(rng, 0.03, 0.3)
    kinds: dict[str, Function] = {
        "u²/(1 + u²)": lambda u, slope: -strength * u**2 / (1 + u**2),
        "slope²": lambda u, slope: -strength * slope**2 / 4,
        "max(u, 0)": lambda u, slope: -strength * tf.nn.relu(u),
        "|slope|": lambda u, slope: -strength * tf.abs(slope),
    }
    kind = pick(rng, list(kinds))
    model.nonlinearity = kinds[kind]
    model.note(f"f = -{strength} {kind}" + " / 4" * (kind == "slope²"))


def _source(model: Model, rng: np.random.Generator) -> None:
    height, place = log_uniform(rng, 0.05, 0.5), uniform(rng, LOWER, 1)
    if _is_rough(rng):
        model.source = lambda mixed: height * tf.cast(mixed > place, mixed.dtype)
        model.note(f"source {height} above {place}", "source jumps")
    else:
        model.source = lambda mixed: height * tf.sigmoid(3 * (mixed - place))
        model.note(f"source {height} sigmoid(3 (y - {place}))")


def _events(model: Model, rng: np.random.Generator) -> None:
    model.features.add("events")
    count, amount, level = int(rng.integers(2, 13)), log_uniform(rng, 0.03, 0.2), uniform(rng, 0.2, 0.9)
    model.event_dates = (model.horizon * (np.arange(count) + rng.integers(2)) / count).tolist()
    kind = pick(rng, ["coupons", "knock-out", "dividends", "option to pay out", "withdrawals"])
    if kind == "coupons":
        model.payment = lambda first, a: amount * tf.cast(first < level, first.dtype)
    elif kind == "knock-out":
        model.payment, model.ends = lambda first, a: amount / 10, lambda first: first > level
    elif kind == "dividends":
        model.payment, model.shift = lambda first, a: amount, lambda first, a: -amount * tf.sigmoid(4 * first)
    else:
        model.choices, model.shift = (0.0, 1.0, kind == "option to pay out"), lambda first, a: -amount * a
        model.payment = lambda first, a: amount * a * (tf.sigmoid(4 * first) - a / 4)
    text = f"{kind} of {amount} with the level {level} at {count} dates from t={model.event_dates[0]:.3g}"
    model.note(text, "choice at events" if model.choices else None)


_OPTIONAL = {
    "jumps": _jumps,
    "rare state": _rare_state,
    "barrier": _barrier,
    "wall": _wall,
    "stopping": _stopping,
    "control": _control,
    "nonlinearity": _nonlinearity,
    "source": _source,
}
