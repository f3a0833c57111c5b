from dataclasses import replace
from types import SimpleNamespace

import pide_keras as pk
from pide_keras.verification.accuracy import Accuracy
from pide_keras.verification.diagnosis import _large_error


def test_a_small_estimate_warns_if_noise_may_hide_a_large_error_of_the_steps():
    run = SimpleNamespace(plan=SimpleNamespace(recipe=pk.Fast(), pointwise=False), cut_short="")
    accuracy = Accuracy(total=0.005, noise=0.005, network=0.0, steps=0.0, extrapolation=0.0)
    assert _large_error(run, accuracy, tolerance=None) is None
    warning = _large_error(run, replace(accuracy, concealed=0.02), tolerance=None)
    assert "may also hide an error of up to 0.02 from the steps" in warning
