"""What the report makes of the results under `figures/`."""

from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import pytest

from experiments.report import markdown as report
from experiments.report.departures import DEPARTURES, departures_of
from experiments.runner.results_file import load_results
from experiments.studies.catalogue import NAMES, find
from pide_keras.paper.settings import AS_PRINTED

FIGURES = Path(__file__).parents[2] / "figures"
#: A run of this takes over an hour. The report and the README name the number.
FEWER_RUNS = {("constrained", "paper"): 1}


def test_a_strategys_outcome_is_reported_over_all_runs():
    results = load_results(FIGURES / "constrained" / "fast")
    runs = deepcopy(results.runs[:2])
    for run, value in zip(runs, (1.0, 2.0), strict=True):
        run["observed"]["strategy"] |= {"value": [value] * 3, "value_error": [0.01] * 3}
    rows = find("constrained").comparison(replace(results, runs=runs))
    outcomes = [row.reproduced.split(",")[0] for row in rows if row.quantity.startswith("realised value")]
    assert outcomes == ["1.500 (1.000 to 2.000) ± 0.010"] * 3


@pytest.mark.parametrize("recipe", ["paper", "fast"])
@pytest.mark.parametrize("name", NAMES)
def test_every_claim_rests_on_enough_runs(name, recipe):
    study, results = find(name), load_results(FIGURES / name / recipe)
    for rule, time_steps, _ in study.protocol:
        assert len(results.select(rule, time_steps)) >= FEWER_RUNS.get((name, recipe), 3)
    assert "not run" not in [report.verdict(row) for row in report.rows_of(study, results)]


def test_a_true_finding_is_told_apart_from_networks_that_do_not_show_it():
    results = load_results(FIGURES / "constrained" / "paper")
    rippled = deepcopy(results.runs[0])
    rippled["observed"]["value"][-11] -= 0.05
    rows = find("constrained").comparison(replace(results, runs=[rippled]))
    assert [row.holds for row in rows if "concave" in row.quantity] == [True, False]


def test_the_paper_recipe_gets_figures_seven_and_eight_right():
    results = load_results(FIGURES / "constrained" / "paper")
    assert all(run["errors"]["value"] < 0.01 and run["errors"]["rate"] < 0.1 for run in results.runs)
    assert [row.holds for row in find("constrained").comparison(results) if row.published == "yes"] == [True] * 6


def test_the_report_knows_every_departure_and_names_them_beside_a_verdict():
    known = {each.setting: each.as_printed for each in DEPARTURES}
    assert known | {"gauss_times": False} == AS_PRINTED  # no study's f depends on t
    lines = (FIGURES / "report.md").read_text().splitlines()
    line = next(each for each in lines if each.startswith("| midpoint N=10 beats endpoint N=20"))
    assert "`beta_2`, `stratify`" in line and "0.0127" in line

    results = load_results(FIGURES / "regulator" / "paper")
    as_printed = replace(results, recipe="as-printed", runs=[results.runs[0] | {"recipe": AS_PRINTED}])
    assert departures_of(as_printed) == []


def test_a_warning_is_given_once_and_names_its_rule_where_several_ran():
    results = load_results(FIGURES / "regulator" / "fast")
    silent = [run | {"warning": None} for run in results.select("midpoint", 10)]
    warned = [run | {"warning": "Too few steps."} for run in results.select("endpoint", 20)]
    assert replace(results, runs=silent + warned).warnings == ["Warning (endpoint rule, N=20): Too few steps."]
    assert replace(results, runs=warned).warnings == ["Warning: Too few steps."]
