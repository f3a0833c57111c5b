"""QuantLib's finite differences on the put and the barrier of `planes.py`. One grid serves all points."""

import time
from typing import Any

import numpy as np
import QuantLib as ql

from experiments.benchmark import bates, planes
from experiments.references.families import Heston
from experiments.studies.data import Data

#: More nodes for the jumps change the barrier's value by less than 1e-4.
_DAMPING_STEPS, _JUMP_NODES = 2, 12


def _market(model: Heston, strike: float) -> list[Any]:
    """The first arguments of a Heston or a Bates process."""
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025)
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual360())) for rate in (model.rate, 0.0)]
    return [*curves, ql.QuoteHandle(ql.SimpleQuote(strike)), model.level, *model[1:]]


def _mesher(process: Any, horizon: float, strike: float, ends: tuple[float, float], nodes: list[int]) -> Any:
    prices = ql.Concentrating1dMesher(*np.log(ends), nodes[0], (np.log(strike), 0.1), True)
    return ql.FdmMesherComposite(prices, ql.FdmHestonVarianceMesher(nodes[1], process, horizon))


def _american_put(nodes: list[int], steps: int) -> np.ndarray:
    strike, horizon = planes.PUT_STRIKE, planes.PUT_HORIZON
    process, today = ql.HestonProcess(*_market(planes.PUT_MODEL, strike)), ql.Settings.instance().evaluationDate
    mesher = _mesher(process, horizon, strike, (strike / 3, 4 * strike), nodes)
    payoff = ql.FdmLogInnerValue(ql.PlainVanillaPayoff(ql.Option.Put, strike), mesher, 0)
    right = ql.AmericanExercise(today, today + round(360 * horizon))
    condition = ql.FdmStepConditionComposite.vanillaComposite([], right, mesher, payoff, today, ql.Actual360())
    description = ql.FdmSolverDesc(mesher, ql.FdmBoundaryConditionSet(), condition, payoff, horizon, steps, 0)
    solver = ql.Fdm2DimSolver(description, ql.FdmSchemeDesc.Hundsdorfer(), ql.FdmHestonOp(mesher, process))
    return np.array([solver.interpolateAt(*point) for point in planes.PUT_POINTS])


def _barrier_call(nodes: list[int], steps: int) -> np.ndarray:
    jumps = bates.INTENSITY, bates.JUMP_MEAN, bates.JUMP_DEVIATION
    process = ql.BatesProcess(*_market(bates.MODEL, bates.STRIKE), *jumps)
    mesher = _mesher(process, 1.0, bates.STRIKE, (bates.STRIKE / 5, planes.BARRIER), nodes)
    payoff = ql.FdmLogInnerValue(ql.PlainVanillaPayoff(ql.Option.Call, bates.STRIKE), mesher, 0)
    faces = ql.FdmBoundaryConditionSet()
    faces.append(ql.FdmDirichletBoundary(mesher, 0.0, 0, ql.FdmBoundaryCondition.Upper))
    condition = ql.FdmStepConditionComposite([], ql.FdmStepConditionVector())
    description = ql.FdmSolverDesc(mesher, faces, condition, payoff, 1.0, steps, _DAMPING_STEPS)
    operator = ql.FdmBatesOp(mesher, process, faces, _JUMP_NODES)
    solver = ql.Fdm2DimSolver(description, ql.FdmSchemeDesc.Hundsdorfer(), operator)
    return np.array([solver.interpolateAt(*point) for point in planes.BARRIER_POINTS])


_SOLVERS: dict[str, Any] = {"Heston American put": _american_put, "Bates up-and-out call": _barrier_call}


def measured(name: str, nodes: list[int], steps: int, extrapolate: bool) -> Data:
    """Its early exercise and its barrier are of first order in time, which a second run can remove."""
    solve = _SOLVERS[name]
    truth = planes.CASES[name]().truth
    began = time.perf_counter()
    values = solve(nodes, steps)
    if extrapolate:
        values = 2 * values - solve(nodes, steps // 2)
    return {"seconds": time.perf_counter() - began, "mean_error": np.abs(values - truth).mean() / truth.mean()}
