"""How accurate a solve is to be, and how much work it may take. All settings of accuracy come down to this."""

from dataclasses import dataclass, replace

from pide_keras.verification.audit import TOLERATED_ERROR

#: At effort one, the paths of one attempt may take this much work, which is about a minute's.
WORK = 5e10
#: At effort one and without a tolerance: the error that a solve must reach, and the noise that it would like.
USUAL_TOLERANCE, USUAL_NOISE = 5e-3, 3e-4
#: The noise may take this share of a tolerance. That leaves room for the network and the steps.
NOISE_SHARE = 0.7
#: Noise that is within its share is cut further only with this share of the work.
SPARE_WORK = 0.6
#: A twin may take this share of the work that its solve has taken.
TWIN_WORK = 0.4
#: No further attempt begins once the earlier ones have taken so many times the work of one.
ATTEMPTS_WORTH_OF_WORK = 4
#: A tolerance of the user's may raise the effort to this. That is some twenty minutes of work.
MOST_EFFORT_FOR_A_TOLERANCE = 16.0


@dataclass(frozen=True)
class Aim:
    """Errors are mean absolute ones, as shares of the mean of |u|."""

    tolerance: float  # a solve with a larger error is refined
    needed_noise: float
    wanted_noise: float  # at most the needed one
    work: float  # for the paths of one attempt
    most_effort: float  # to which refinement may go

    @property
    def total_work(self) -> float:
        return ATTEMPTS_WORTH_OF_WORK * WORK * self.most_effort

    def for_a_twin(self, work_of_solve: float) -> "Aim":
        """A twin only has to show an error that is near the tolerance."""
        return replace(self, wanted_noise=self.needed_noise, work=TWIN_WORK * min(work_of_solve, self.work))


def aim_of(effort: float, tolerance: float | None) -> Aim:
    """No tolerance is looser than the error above which every solve warns."""
    root, work = effort**0.5, WORK * effort
    if tolerance is None:
        tolerance = min(USUAL_TOLERANCE / root, TOLERATED_ERROR)
        return Aim(tolerance, NOISE_SHARE * tolerance, USUAL_NOISE / root, work, most_effort=effort)
    tolerance = min(tolerance, TOLERATED_ERROR)
    noise = NOISE_SHARE * min(tolerance / root, TOLERATED_ERROR)
    return Aim(tolerance, noise, noise, work, most_effort=max(effort, MOST_EFFORT_FOR_A_TOLERANCE))
