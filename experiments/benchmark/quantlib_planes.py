"""QuantLib's finite differences on the put and the barrier of `planes.py`. One grid serves all points."""

import time
from typing import Any

import numpy as np

from experiments.benchmark import bates, planes
from experiments.references.families import Heston
from experiments.studies.data import Data

_DAMPING_STEPS = 2


def _market(ql: Any, model: Heston, strike: float) -> list[Any]:
    """The first arguments of a Heston or a Bates process."""
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025)
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual360())) for rate in (model.rate, 0.0)]
    return [*curves, ql.QuoteHandle(ql.SimpleQuote(strike)), model.level, *model[1:]]


def _mesher(ql: Any, process: Any, horizon: float, strike: float, ends: tuple[float, float], nodes: list[int]) -> Any:
    prices = ql.Concentrating1dMesher(*np.log(ends), nodes[0], (np.log(strike), 0.1), True)
    return ql.FdmMesherComposite(prices, ql.FdmHestonVarianceMesher(nodes[1], process, horizon))


def american_put(nodes: list[int], steps: int) -> np.ndarray:
    import QuantLib as ql

    strike, horizon = planes.PUT_STRIKE, planes.PUT_HORIZON
    process, today = ql.HestonProcess(*_market(ql, planes.PUT_MODEL, strike)), ql.Settings.instance().evaluationDate
    mesher = _mesher(ql, process, horizon, strike, (strike / 3, 4 * strike), nodes)
    payoff = ql.FdmLogInnerValue(ql.PlainVanillaPayoff(ql.Option.Put, strike), mesher, 0)
    right = ql.AmericanExercise(today, today + round(360 * horizon))
    condition = ql.FdmStepConditionComposite.vanillaComposite([], right, mesher, payoff, today, ql.Actual360())
    description = ql.FdmSolverDesc(mesher, ql.FdmBoundaryConditionSet(), condition, payoff, horizon, steps, 0)
    solver = ql.Fdm2DimSolver(description, ql.FdmSchemeDesc.Hundsdorfer(), ql.FdmHestonOp(mesher, process))
    return np.array([solver.interpolateAt(*point) for point in planes.PUT_POINTS])


def barrier_call(nodes: list[int], steps: int, jump_nodes: int) -> np.ndarray:
    import QuantLib as ql

    jumps = bates.INTENSITY, bates.JUMP_MEAN, bates.JUMP_DEVIATION
    process = ql.BatesProcess(*_market(ql, bates.MODEL, bates.STRIKE), *jumps)
    mesher = _mesher(ql, process, 1.0, bates.STRIKE, (bates.STRIKE / 5, planes.BARRIER), nodes)
    payoff = ql.FdmLogInnerValue(ql.PlainVanillaPayoff(ql.Option.Call, bates.STRIKE), mesher, 0)
    faces = ql.FdmBoundaryConditionSet()
    faces.append(ql.FdmDirichletBoundary(mesher, 0.0, 0, ql.FdmBoundaryCondition.Upper))
    condition = ql.FdmStepConditionComposite([], ql.FdmStepConditionVector())
    description = ql.FdmSolverDesc(mesher, faces, condition, payoff, 1.0, steps, _DAMPING_STEPS)
    operator = ql.FdmBatesOp(mesher, process, faces, jump_nodes)
    solver = ql.Fdm2DimSolver(description, ql.FdmSchemeDesc.Hundsdorfer(), operator)
    return np.array([solver.interpolateAt(*point) for point in planes.BARRIER_POINTS])
