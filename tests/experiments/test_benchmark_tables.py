"""The benchmark's tables, from measurements that the tests make up."""

from experiments.benchmark import family_tables
from experiments.benchmark.ledger import Ledger

YARDSTICK = "study {name: stoploss, recipe: paper, seed: 0, settings: {}}"


def first_row_of_families(folder, draws):
    ledger = Ledger(folder, quiet=True)
    ledger.entries[YARDSTICK] = {"seconds": 50.0, "hardware": "ours"}
    for seed, draw in enumerate(draws):
        ledger.entries[f"family {{name: {family_tables.NAMES[0]}, seed: {seed}}}"] = draw
    header, _, row = (line[2:-2].split(" | ") for line in family_tables.families(ledger).splitlines())
    return dict(zip(header, row, strict=True))


def solved(seconds, error=1e-3, hardware="ours"):
    return {"seconds": seconds, "mean_error": error, "hardware": hardware, "warned": False, "tolerance": 3e-3}


def test_a_family_has_its_median_time_its_largest_error_and_its_failures(tmp_path):
    draws = [solved(10.0), solved(25.0, error=2e-3), solved(100.0), {"diverged": "NaN", "hardware": "ours"}]
    row = first_row_of_families(tmp_path, draws)
    assert (row["draws"], row["error"], row["yardsticks"]) == ("4, 1 diverged", "2.0e-03", "0.50")
    assert first_row_of_families(tmp_path, draws[-1:])["draws"] == "1, 1 diverged"


def test_a_time_is_not_divided_by_the_yardstick_of_other_hardware(tmp_path):
    row = first_row_of_families(tmp_path, [solved(10.0, hardware="theirs")])
    assert (row["seconds"], row["yardsticks"]) == ("10", "")
