"""The reasons for which a finished solve warns, as sentences."""

import math

import numpy as np

from pide_keras.analysis.kinks import kink_in_region
from pide_keras.equation.sampling import spread_points
from pide_keras.stepping.plan import Run
from pide_keras.verification.audit import TOLERATED_ERROR, Audit
from pide_keras.verification.refinement import MOST_DEFAULT_STEP_ERROR, Accuracy, noise_at_start

#: Noise is an error of unknown size. It counts at this many standard deviations, so that it rarely passes 1% unseen.
NOISE_DEVIATIONS = 2.5
#: A step that multiplies u by more than this is too long to be accurate, or the start of a divergence.
SUDDEN_GROWTH = 2


def diagnose(run: Run, audit: Audit, accuracy: Accuracy) -> list[str]:
    """Every reason to doubt the solve other than a failed audit, each with its cause and a remedy."""
    reasons = [
        *run.plan.doubts,
        _unstable_rule(run),
        _poor_policy(run),
        _poor_fit(run),
        _long_steps(run, accuracy),
        _unsettled(run),
        _sudden_growth(run),
        _rare_paths(run, audit),
        _narrow_kink(run),
    ]
    return list(filter(None, reasons))


def _unstable_rule(run: Run) -> str | None:
    """The audit is too coarse for this error. It comes before a poor fit, since more training can make it larger."""
    if not run.plan.facts.explicit_at_a_boundary:
        return None
    return (
        "The error of the time steps is unknown and can be large: f reads grad, which is steep near a boundary, and "
        "the paper's rules are unstable there. Use the fast recipe, or measure the error with solution.check(problem)."
    )


def _poor_fit(run: Run) -> str | None:
    """Noise adds up over the steps. Misfit at later times is mostly smoothed away, so only that at t=0 counts."""
    first, dial = run.on_grid[0], run.plan.recipe.dial
    if not first.size and not run.plan.facts.deterministic:
        return (
            f"None of the {first.paths:,} paths had a payoff, so u is zero or rests on paths that are too rare to "
            "be drawn."
        )
    noise = math.hypot(*(fit.noise for fit in run.on_grid))
    if run.plan.recipe.tolerance is not None:  # the later networks then got only the paths that t=0 needs
        noise = noise_at_start(run)
    if math.hypot(first.misfit, NOISE_DEVIATIONS * noise) <= TOLERATED_ERROR * first.size:
        return None
    return (
        f"The solve did not converge: the fit is off by about {math.hypot(first.misfit, noise):.2g}, where u is "
        f"about {first.size:.2g}. Raise {dial} in the recipe."
    )


def _long_steps(run: Run, accuracy: Accuracy) -> str | None:
    """A tolerance sets a limit of its own, and has its own warning."""
    if run.rougher is None or run.plan.recipe.tolerance is not None:
        return None
    if len(run.rougher.on_grid) == len(run.on_grid):
        return "The error of the time steps is unknown, because no grid has fewer. Raise time_steps."
    if accuracy.steps <= MOST_DEFAULT_STEP_ERROR:
        return None
    return (
        f"The solve did not converge: the time steps leave an error of about {accuracy.steps:.1%} of the mean of |u|. "
        "Raise time_steps and effort, or set a tolerance and leave the steps to the solver."
    )


def _poor_policy(run: Run) -> str | None:
    """The audit shows that u is what the policy earns. It cannot show that no other policy earns more."""
    if run.shortfall <= TOLERATED_ERROR * run.on_grid[0].size:
        return None
    return (
        f"The policy falls short of the best one by about {run.shortfall:.2g}, where u is about "
        f"{run.on_grid[0].size:.2g}, so u is only a bound. The best action may jump. Raise effort or time_steps."
    )


def _unsettled(run: Run) -> str | None:
    """With an infinite horizon, u must be the same at the first two times of the long finite one."""
    facts = run.plan.facts
    if not facts.fading or len(run.on_grid) < 2:
        return None
    first, second = run.on_grid[:2]
    x = spread_points(facts.problem.region, 256, np.random.default_rng(0))
    change = float(np.abs(first.network.at(x) - second.network.at(x)).mean())
    if change <= TOLERATED_ERROR * first.size:
        return None
    return (
        f"The value has not settled over the infinite horizon: one more stage changes it by {change:.2g}, where u is "
        f"about {first.size:.2g}. It may be infinite; check that the payments grow more slowly than the discount."
    )


def _sudden_growth(run: Run) -> str | None:
    first, *later = run.on_grid
    if (
        run.plan.grid.rule.order is None
        or len(later) < 3
        or first.size <= SUDDEN_GROWTH * max(fit.size for fit in later)
    ):
        return None
    return "The solve did not converge: u more than doubles in the last time step. Raise time_steps."


def _rare_paths(run: Run, audit: Audit) -> str | None:
    size = run.on_grid[0].size
    if audit.extrapolation <= TOLERATED_ERROR * size:
        return None
    return (
        "The value rests on rare paths: the gradient term of f steers the state to where the networks were not "
        f"trained. The error is about {audit.extrapolation:.2g}, where u is about {size:.2g}. "
        "Solve on a region that covers those states."
    )


def _narrow_kink(run: Run) -> str | None:
    kink = kink_in_region(run.plan.facts.dynamics, run.plan.facts.dependences)
    if kink is None or kink.width >= run.plan.recipe.sharpest_kink:
        return None
    point = np.array2string(kink.point, precision=4, threshold=8)
    return (
        f"The payoff has a kink at x={point} that the horizon leaves far narrower than the region. The network rounds "
        "it, so values near it may be more than 1% off. For those, solve on a narrower region."
    )


def failed_audit(run: Run, audit: Audit, remedies: list[str]) -> str:
    advice = " or ".join(remedies).capitalize() + "."
    if not remedies:
        advice = (
            f"The value may rest on paths that are too rare, or on steps that are too long; raise "
            f"{run.plan.recipe.dial} in the recipe, and compare."
        )
    simulation = "a plain simulation of its decisions" if run.plan.facts.decides else "a plain simulation"
    error = max(audit.proven_error, abs(audit.gap or 0))
    return (
        f"The solve failed its audit: {simulation} differs from it by about {error:.2g}, where u is about "
        f"{run.on_grid[0].size:.2g}. {advice}"
    )
