"""What to change after an attempt whose error is above the tolerance."""

import math
from dataclasses import replace

from pide_keras.fast.planning.schemes import plain_scheme
from pide_keras.fast.settings import Fast, fits_the_limit, usual_width, widest_default
from pide_keras.paths.mesh import MAX_STEPS
from pide_keras.training.plan import Plan, Request, Run
from pide_keras.training.times import MAX_TIME_STEPS, divided
from pide_keras.verification.accuracy import assess, changes_of
from pide_keras.verification.attempts import coarse_choices
from pide_keras.verification.orders import observed_order

#: A refinement aims at this share of the tolerance for the part that it cuts, to leave room for the others.
SHARE = 0.4
#: The steps may take this share of what the other parts leave, if that is more.
SHARE_OF_THE_ROOM = 0.7
#: An order that two twins have shown holds for about this many times shorter steps.
MOST_DIVISIONS = 6


def refined(request: Request, run: Run, spare_work: float) -> Plan | None:
    """The plan of the next attempt. None if nothing that the user has left open would help."""
    plan, accuracy, aim = run.plan, assess(run), request.recipe.aim
    tolerance = accuracy.allowed(aim.tolerance)
    share = SHARE * tolerance
    # With as few points, a wider network does not stop more wisely.
    if assess(replace(run, rule_error=0.0)).network > share and request.recipe.width is None:
        plan = replace(plan, recipe=_widened(plan.recipe, plan.facts.dynamics.dim))
    # A network that misses u differs from its twin for that reason alone.
    if accuracy.steps > max(share, accuracy.network) and not coarse_choices(request, plan):
        room = math.sqrt(max(tolerance**2 - (accuracy.total**2 - accuracy.steps**2), 0))
        excess = accuracy.steps / max(share, SHARE_OF_THE_ROOM * room)
        parts = math.ceil(excess ** (1 / observed_order(changes_of(run, accuracy.time))))
        plan = _with_shorter_steps(plan, min(parts, MOST_DIVISIONS, int(spare_work / (run.work or 1.0))))
    if accuracy.noise > 2 * share:
        effort = plan.recipe.effort * (accuracy.noise / (1.5 * share)) ** 2
        plan = replace(plan, recipe=replace(plan.recipe, effort=min(effort, aim.most_effort)))
    return None if plan.recipe == run.plan.recipe and plan.grid == run.plan.grid else replace(plan, along_paths=False)


def _widened(recipe: Fast, dim: int) -> Fast:
    assert recipe.width is not None
    width = min(2 * max(recipe.width, usual_width(dim)), widest_default(dim))
    return replace(recipe, width=width) if width > recipe.width and fits_the_limit(width, dim) else recipe


def _with_shorter_steps(plan: Plan, parts: int) -> Plan:
    """Those of the time grid and of the scheme, as far as they have an error and the limits allow."""
    if parts < 2:
        return plan
    grid, mesh = plan.grid, plain_scheme(plan.recipe, plan.facts).mesh
    if grid.has_error and parts * (len(grid.times) - 1) <= MAX_TIME_STEPS:
        plan = replace(plan, grid=divided(grid, parts))
    if not mesh.is_exact:
        steps = parts * max(mesh.steps, len(plan.grid.times) // parts, len(mesh.stops))
        plan = replace(plan, recipe=replace(plan.recipe, scheme_steps=min(steps, MAX_STEPS)))
    return plan
