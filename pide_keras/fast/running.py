"""Carry out a method: run its steps, and then twins with other steps until the error of those is known."""

from dataclasses import replace

from pide_keras.basics.deadline import OutOfTime
from pide_keras.basics.errors import DivergenceError
from pide_keras.basics.process_settings import one_blas_thread
from pide_keras.basics.progress import Progress
from pide_keras.fast.fitting.settings import IN_A_LAYER
from pide_keras.fast.labels.budget import Budget
from pide_keras.fast.method import Method
from pide_keras.fast.regression import Regression, Workshop
from pide_keras.fast.steps.base import Slice
from pide_keras.fast.targets import Target
from pide_keras.fast.twins import variants
from pide_keras.fast.values import Fitted
from pide_keras.tensors.graphs import with_xla_fallback
from pide_keras.training.divergence import DivergenceWatch
from pide_keras.training.fits import Fit, FitStore
from pide_keras.training.listeners import Listeners
from pide_keras.training.plan import Plan, Request, Run, Twin
from pide_keras.training.trainer import Context, Trainer
from pide_keras.verification.accuracy import assess
from pide_keras.verification.diagnosis import explicit_rule_is_stable

#: One twin bounds the error of the steps, and a second shows their order.
MOST_TWINS = 2
#: More than any solve has networks, so that no twin meets the noise of another run.
_STREAMS_OF_A_RUN = 1_000_000


def carry_out(
    request: Request, plan: Plan, method: Method, store: FitStore | None = None, note: str = "", twins: int = MOST_TWINS
) -> Run:
    """`note` is shown in the progress bar. The `twins` are neither stored nor shown to the user's callbacks."""
    networks = method.horizon.networks(method.step)
    listeners = Listeners(request.callbacks, networks)

    def run_all(xla: bool) -> Run:
        workshop = Workshop(method, Context(plan.facts, plan.seed, listeners, progress, xla), request.deadline)
        run = _run(plan, workshop, method.budget, Trainer(store, progress))
        with listeners.muted():
            return _with_twins(run, workshop, twins)

    with one_blas_thread(), Progress(networks, request.progress, note, request.forecast) as progress:
        return with_xla_fallback(run_all)


def _run(plan: Plan, workshop: Workshop, budget: Budget, trainer: Trainer, number: int = 0) -> Run:
    method, horizon = workshop.method, budget.horizon
    workshop.context.progress.expect(horizon.networks(method.step))

    def regress(start: float, end: float, target: Target) -> Slice:
        stream = number * _STREAMS_OF_A_RUN + len(trainer.fits)
        fit = trainer.fit(start, end, lambda task: Regression(workshop, budget, task, target).fit(stream))
        return Slice(Fitted(fit.network, horizon.terminal), fit)

    slices = horizon.slices(method.step, regress, DivergenceWatch(plan.facts, method.sets.sets).add)
    run = Run(
        plan,
        on_grid=[each.waiting for each in slices],
        fits=trainer.fits,
        answer=method.step.answer(slices),
        method=method.describe(),
        independent_errors=budget.independent_errors,
        is_stable=method.labels.transport is not None or explicit_rule_is_stable(plan.facts),
        in_a_layer=method.fitter.caution == IN_A_LAYER,
        shortfall=sum(horizon.weight(each.waiting.time) * each.shortfall for each in slices),
        policy_miss=slices[0].policy_miss,
        reached={time: method.sets.at(time) for time in plan.times},
    )
    return method.replay(run, slices, workshop.sampler, workshop.deadline)


def _with_twins(run: Run, workshop: Workshop, most: int) -> Run:
    method, obstacle = workshop.method, None
    for number, variant in enumerate(variants(method, run.work), start=1):
        if len(run.twins) == most or (run.twins and _is_enough(run, method.budget.aim.tolerance)):
            break
        method.scheme.mesh.share.assign(variant.scheme_share)
        try:
            twin = _run(run.plan, workshop, variant.budget, _TwinTrainer(run, workshop.context.progress), number)
            run = method.step.informed(replace(run, twins=(*run.twins, Twin(variant.ratio, twin))))
        except DivergenceError:  # the solve itself is whole, so nothing of it is lost
            obstacle = "solves with other steps diverge. Raise time_steps"
        except OutOfTime:
            obstacle = "no time was left to measure it"
            break
        finally:
            method.scheme.mesh.share.assign(1.0)
    if obstacle and not run.twins:  # one twin is enough to bound the error
        return replace(run, plan=run.plan.doubted(f"The error of the time steps is unknown, because {obstacle}."))
    return run


def _is_enough(run: Run, tolerance: float) -> bool:
    """Whether the error of the steps does not matter, even at the lowest order."""
    accuracy = assess(run)
    return accuracy.total <= accuracy.allowed(tolerance) or accuracy.steps <= max(accuracy.noise, accuracy.network)


class _TwinTrainer(Trainer):
    """Each network starts from the solve's own that is nearest in time. That for the terminal condition is the same."""

    def __init__(self, run: Run, progress: Progress) -> None:
        super().__init__(_TerminalFit(run), progress)
        self._others = [fit for fit in run.on_grid if fit.paths]

    def _similar(self, time: float) -> Fit | None:
        return min(self._others, key=lambda fit: abs(fit.time - time), default=None)


class _TerminalFit:
    def __init__(self, run: Run) -> None:
        self._fit = replace(run.fits[0], work=0.0) if len(run.on_grid) > 1 else None

    def get(self, index: int) -> Fit | None:
        return self._fit if index == 0 else None

    def put(self, index: int, fit: Fit) -> None:
        """A twin's own networks are not kept."""
