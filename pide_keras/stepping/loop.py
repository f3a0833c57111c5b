"""Deep splitting: a backward loop over one regression. The linear solver is its case of a single step."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import keras

from pide_keras.errors import DivergenceError
from pide_keras.kernels import with_xla_fallback
from pide_keras.labels.step import Step
from pide_keras.labels.training_sets import TrainingSets, needs_smooth_terminal
from pide_keras.memory import reuse_freed_memory
from pide_keras.networks.base import Network
from pide_keras.paper.splitting import Regress, backwards
from pide_keras.process_settings import one_blas_thread
from pide_keras.progress import Progress
from pide_keras.recipes.base import Context, Fit, Regression
from pide_keras.recipes.listeners import Listeners
from pide_keras.stepping.divergence import DivergenceWatch
from pide_keras.stepping.plan import Plan, Run
from pide_keras.stepping.rules import Stage, as_stage


class FitStore(Protocol):
    """Keeps finished fits by their place in the order of training."""

    def get(self, index: int) -> Fit | None: ...

    def put(self, index: int, fit: Fit) -> None: ...


class _TerminalFit:
    """Hands a run's network for the terminal condition on to its twin, which would fit the very same one."""

    def __init__(self, run: Run) -> None:
        self._fit = run.fits[0] if len(run.plan.grid.times) > 1 else None

    def get(self, index: int) -> Fit | None:
        return self._fit if index == 0 else None

    def put(self, index: int, fit: Fit) -> None:
        """A twin's own networks are not kept."""


def execute(
    plan: Plan,
    store: FitStore | None = None,
    callbacks: Sequence[keras.callbacks.Callback] = (),
    progress: bool = True,
    note: str = "",
    meanwhile: Callable[[], None] | None = None,
) -> Run:
    """`note` is shown in the progress bar. A rougher twin of the plan shares its graphs, and is not stored."""
    reuse_freed_memory()
    sets, twin = plan.grid.rule.training_sets(plan.facts, plan.recipe, plan.seed), plan.rougher()
    listeners = Listeners(callbacks, plan.grid.networks)
    stored = store.get(0) if store else None

    def fit_all(xla: bool) -> Run:
        context = Context(
            facts=plan.facts,
            sets=sets,
            seed=plan.seed,
            networks=plan.grid.networks,
            listeners=listeners,
            progress=bar.advance,
            xla=xla,
            resumed=stored.network if stored else None,
            meanwhile=meanwhile,
            along_paths=plan.grid.along_paths,
        )
        regression = plan.recipe.regression(context)
        run = _run(plan, sets, _Regressions(regression, store, bar))
        if twin is None:
            return run
        for_twin = _Regressions(regression, _TerminalFit(run), bar, after=len(run.fits), coarsening=plan.coarsening)
        try:
            with listeners.muted():
                return replace(run, rougher=_run(twin, sets, for_twin))
        except DivergenceError:  # the solve itself is whole, so nothing of it is lost
            doubt = "The error of the time steps is unknown, because longer ones diverge. Raise time_steps."
            return replace(
                run, plan=replace(plan, grid=replace(plan.grid, doubt=f"{plan.grid.doubt or ''} {doubt}".strip()))
            )

    networks = plan.grid.networks + (twin.grid.networks if twin else 0)
    with one_blas_thread(), Progress(networks, progress, note) as bar:
        return with_xla_fallback(fit_all)


def _run(plan: Plan, sets: TrainingSets, regress: "_Regressions") -> Run:
    stages = run_backwards(plan, sets, regress)
    answer, shortfall = plan.grid.rule.answer(plan.facts, stages), sum(stage.shortfall for stage in stages)
    return Run(plan, [stage.fit for stage in stages], regress.fits, answer, shortfall)


def run_backwards(plan: Plan, sets: TrainingSets, regress: Regress) -> list[Stage]:
    """The stage at each time of the grid, from t=0 upwards. One regression is enough if only t=0 is wanted."""
    horizon, grid = plan.facts.problem.horizon, plan.grid
    if len(grid.times) == 1:
        return [as_stage(regress(0.0, horizon, None))]
    watch = DivergenceWatch(plan.facts, sets)

    def watched_step(start: float, end: float, later: Stage) -> Stage:
        stage = grid.rule.step(regress, start, end, later)
        watch.add(stage.fit)
        return stage

    fit = regress(horizon, horizon, None)
    watch.add(fit)
    at_horizon = grid.rule.begin(Stage(fit, fit.network if needs_smooth_terminal(sets) else None))
    return backwards(grid.times, at_horizon, watched_step)


class _Regressions:
    """Runs the recipe's regression, or takes its result from the store, and keeps all fits.

    Those that come `after` so many others belong to the rougher twin.
    """

    def __init__(
        self, regression: Regression, store: FitStore | None, bar: Progress, after: int = 0, coarsening: int = 1
    ) -> None:
        self.regression, self.store, self.bar, self.after = regression, store, bar, after
        self.coarsening = coarsening
        self.fits: list[Fit] = []

    def __call__(
        self, start: float, end: float, later: Network | None, middle: Network | None = None, *, auxiliary: bool = False
    ) -> Fit:
        step = Step(len(self.fits), start, end, later, middle, auxiliary, self.coarsening)
        self.bar.begin(self.after + step.index, start)
        fit = (self.store.get(step.index) if self.store else None) or self._train(step)
        self.bar.advance(1.0)
        self.fits.append(fit)
        return fit

    def _train(self, step: Step) -> Fit:
        previous = self.fits[-1] if self.fits else None
        at_end = next((fit for fit in self.fits if fit.time == step.end), None)
        began = time.perf_counter()
        fit = self.regression.fit(step, previous, at_end)
        fit = replace(fit, seconds=time.perf_counter() - began)
        if self.store:
            self.store.put(step.index, fit)
        return fit
