import numpy as np
import pytest

import pide_keras as pk
from experiments.survey import counts
from experiments.survey.features import CHANCES, random_model
from experiments.survey.outcomes import solve_one
from experiments.survey.scores import Scorer
from experiments.survey.stating import View, own_view, stated


def test_features_are_drawn_independently():
    models = [random_model(np.random.default_rng(seed)) for seed in range(400)]
    for pair in (("stopping", "barrier"), ("control", "jumps"), ("lifted", "large units")):
        chance = np.prod([CHANCES[name] for name in pair])
        assert np.mean([set(pair) <= model.features for model in models]) == pytest.approx(
            chance, abs=4 * (chance / 400) ** 0.5
        )


def test_other_units_and_an_idle_coordinate_leave_the_true_values_alone():
    models = (random_model(np.random.default_rng(seed)) for seed in range(1_000))
    wanted, unwanted = (
        {"stopping", "barrier"},
        {"two coordinates", "wall", "jumps", "control", "nonlinearity", "rare state", "events"},
    )
    model = next(each for each in models if each.dates and wanted <= each.features and not unwanted & each.features)
    view = View(np.array([[0.6, -0.4]]) / 1e4, 1e5)
    referee, lifted = (pk.solve(stated(model, each), pk.Grid(tolerance=5e-3)) for each in (own_view(model), view))
    scores = Scorer(model, view, referee, lifted).scores()
    assert scores.keys() == counts.WRONG.keys()
    worst = scores.pop("worst value")  # a corner touches the slanted barrier, where the cells are too coarse
    assert worst["warned"] or worst["error"] < counts.WRONG["worst value"]
    assert all(each["error"] < counts.WRONG[name] for name, each in scores.items())


def test_only_a_wrong_number_without_any_warning_is_silent():
    def verdict(error, warned=False, warning=None):
        return counts.verdict(
            {"end": "solved", "warning": warning, "scores": {"value": {"error": error, "warned": warned}}}
        )

    verdicts = verdict(0.001), verdict(0.1), verdict(0.1, warned=True), verdict(0.1, warning="It diverges.")
    assert verdicts == ("right", "silently wrong", "warned", "warned")


def test_the_summary_counts_estimates_by_their_size():
    def outcome(estimate, warning):
        scores = {"value": {"error": 0.02, "warned": False}}
        return {"end": "solved", "features": [], "warning": warning, "estimate": estimate, "scores": scores}

    warned = [outcome(estimate, "It diverges.") for estimate in (0.011, 0.05, 0.07)]
    text = counts.summary([*warned, outcome(0.005, None), {"end": "too slow", "features": []}])
    assert "| with a warning | 0 | 2 | 1 |" in text
    assert "| without a warning | 1 | 0 | 0 |" in text


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(5003, id="a value that does not determine where to stop"),
        pytest.param(5023, id="an estimate just below the tolerated error"),
        pytest.param(5029, id="a digital between few times"),
        pytest.param(9014, id="a policy that misses actions which hardly matter"),
        pytest.param(20031, id="a capped payoff under control, whose steps show too high an order"),
        pytest.param(20057, id="an American digital in the last steps"),
        pytest.param(40100, id="an error of the steps that hides in the noise"),
        pytest.param(50018, id="a capped perpetual right, whose extrapolation overshoots"),
    ],
)
def test_a_hard_problem_is_right_or_warns(seed):
    assert counts.verdict(solve_one(seed, effort=0.1, seconds=1200)) in ("right", "warned")
