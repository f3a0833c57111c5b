"""How closely the fast recipe's fits follow their labels."""

from dataclasses import dataclass

from pide_keras.analysis.facts import Facts
from pide_keras.networks.levenberg import OUTLIER_QUARTILES


@dataclass(frozen=True)
class Caution:
    #: The most steps of Levenberg-Marquardt at effort one, from the previous network's weights.
    warm_iterations: int = 20
    #: Under transport, a label is an outlier beyond these multiples of the noise and of the residuals' upper quartile.
    outlier_noises: float = 3
    outlier_quartiles: float = OUTLIER_QUARTILES
    #: The factor on the weight penalty that the evidence rule asks for.
    penalty_factor: float = 1


#: In a boundary layer the labels stray ten times as far as elsewhere, which the evidence rule does not know. A close
#: fit to them swings between the points, and the next labels steer by those swings. Each of the four settings damps
#: that; they were chosen on the constrained study, and checked on exit problems with closed forms.
IN_A_LAYER = Caution(warm_iterations=12, outlier_noises=1, outlier_quartiles=3, penalty_factor=3)


def caution_for(facts: Facts) -> Caution:
    return IN_A_LAYER if facts.pushed_at_a_boundary else Caution()
