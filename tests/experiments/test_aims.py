"""The benchmark judges each aim by the median of its rounds, each against that round's own yardstick."""

from experiments.benchmark import aims


class Times:
    def __init__(self, yardsticks, others):
        self.yardsticks, self.others = yardsticks, others

    def get(self, kind, repetition=0, **arguments):
        times = self.yardsticks if arguments.get("recipe") == "paper" else self.others
        seconds = times[repetition % len(times)]
        if seconds == "diverged":
            return {"diverged": "The labels are NaN."}
        return seconds and {"seconds": seconds}


def cells(table, name):
    (row,) = (line for line in table.splitlines() if name in line)
    return [cell.strip() for cell in row.split("|")[2:-1]]


def test_an_aim_is_judged_by_the_median_share_of_each_rounds_yardstick():
    table = aims.table(Times([50, 100, 40], [4, 5, 8]))
    assert cells(table, "ruin") == ["5.0", "0.080", "0.050 to 0.200", "0.1", "met"]
    assert cells(table, "stoploss")[-1] == "missed"


def test_a_short_solve_counts_with_the_median_of_its_samples_in_each_round():
    table = aims.table(Times([50, 50, 50], [1, 1, 1, 9, 4, 9, 4, 9, 5]))
    assert cells(table, "stoploss") == ["4.0", "0.080", "0.080 to 0.100", "0.07", "missed"]
    assert cells(table, "ruin")[0] == "1.0"


def test_a_solve_that_diverges_in_one_round_misses_its_aim():
    table = aims.table(Times([50, 100, 40], [1, "diverged", 1]))
    assert cells(table, "ruin") == ["diverged", "", "", "0.1", "missed"]


def test_a_round_without_its_times_is_left_out_and_not_counted():
    assert "median of 1 " in aims.table(Times([50, None, 40], [4, 5, None]))
