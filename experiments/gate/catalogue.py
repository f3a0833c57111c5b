"""The members by name. Each draws its parameters from a seed of its own, so none may be renamed."""

import zlib
from collections.abc import Callable
from functools import partial

import numpy as np

from experiments.benchmark import many_dimensions, outside
from experiments.gate import markets, others
from experiments.gate.member import Member
from experiments.studies.catalogue import NAMES

MEMBERS: dict[str, Callable[[np.random.Generator], Member]] = {
    **{f"{name} study": partial(others.study, name) for name in NAMES},
    "basket put, d=20": partial(markets.basket, 20, -1, 100),
    "basket call, d=10": partial(markets.basket, 10, 1, 120),
    "long-short basket, d=8": partial(markets.basket, 8, 1, 25, shorts=3),
    "worst-of put, d=3": partial(markets.worst_of_put, 3),
    "index call, d=50": partial(markets.index_call, 50, ()),
    "index call at later times, d=6": partial(markets.index_call, 6, (0.25, 0.5)),
    "book of options, d=100": partial(others.book, 100),
    "max-call under jumps, d=10": partial(others.max_call_under_jumps, 10),
    "knock-out on dates, d=10": partial(markets.knock_out, 10),
    "barrier, d=5": partial(markets.barrier, 5),
    "autocall, d=4": markets.autocall,
    "guarantee, d=3": others.guarantee,
    "ruin of any line, d=10": partial(others.ruin_of_any, 10),
    "perpetual floor, d=4": partial(others.perpetual_floor, 4),
    "Bermudan with crashes, d=10": partial(markets.bermudan, 10, 12, crashes=True),
    "Bermudan at a later date, d=12": partial(markets.bermudan, 12, 6, halfway=True),
    "Bermudan max-call, d=5": partial(others.bermudan_max_call, np.full(5, 0.2), 26.156),
    "Bermudan max-call, d=20": partial(others.bermudan_max_call, 0.1 + np.arange(1, 21) / 40, 149.779),
    "American, d=4": partial(markets.american, 4),
    "swing, d=4": partial(markets.swing, 3),
    "six targets, d=6": partial(others.targets, 6),
    "HJB, d=100": lambda _: others.at_one_point(outside.hamilton_jacobi_bellman(1.0, 0.0)),
    "default risk, d=100": lambda _: others.at_one_point(many_dimensions.default_risk(100)),
    "two rates, d=100": others.two_rates,
    "regulator with actions, d=5": partial(others.controlled_regulator, 5),
    "investor, d=3": others.investor,
}


def draw(name: str) -> Member:
    return MEMBERS[name](np.random.default_rng(zlib.crc32(name.encode())))
