import os

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("MPLBACKEND", "Agg")
if "PYTEST_XDIST_WORKER" in os.environ and hasattr(os, "sched_setaffinity"):
    # With a core each, the workers' thread pools do not compete.
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, [cores[int(os.environ["PYTEST_XDIST_WORKER"].removeprefix("gw")) % len(cores)]])

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def heat():
    """u = sin(x₀) exp(-(1 - t) / 2) + x₀ x₁ on all of [0, 1], and its solution."""
    import tensorflow as tf

    import pide_keras as pk

    problem = pk.Problem(
        pk.JumpDiffusion(2, volatility=[1.0, 0.2]),
        1.0,
        lambda x: tf.sin(x[:, 0]) + x[:, 0] * x[:, 1],
        pk.Box([-1, -1], [1, 1]),
    )
    return problem, pk.solve(problem, pk.Fast(effort=0.25), time_steps=5, progress=False)
