"""What the report makes of the results under `figures/`."""

from copy import deepcopy
from dataclasses import replace
from pathlib import Path

from experiments.runner.results_file import load_results
from experiments.studies.catalogue import find

FIGURES = Path(__file__).parents[2] / "figures"


def test_a_strategys_outcome_is_reported_over_all_runs():
    results = load_results(FIGURES / "constrained" / "fast")
    runs = deepcopy(results.runs[:2])
    for run, value in zip(runs, (1.0, 2.0), strict=True):
        run["observed"]["strategy"] |= {"value": [value] * 3, "value_error": [0.01] * 3}
    rows = find("constrained").comparison(replace(results, runs=runs))
    outcomes = [row.reproduced.split(",")[0] for row in rows if row.quantity.startswith("realised value")]
    assert outcomes == ["1.500 (1.000 to 2.000) ± 0.010"] * 3
