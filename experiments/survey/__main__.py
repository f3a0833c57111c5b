"""Solve random problems, score them, and count the right, the warned and the silently wrong."""

import sys
from collections.abc import Sequence
from functools import partial
from multiprocessing import get_context
from typing import Any

from experiments import cli
from experiments.runner.store import read_json, write_json
from experiments.survey.counts import summary
from experiments.survey.outcomes import solve_one, solve_one_risk, solve_one_small

_FORMAT = "pide_keras survey"
KINDS: dict[str, Any] = {
    "features": solve_one,
    "lifted": partial(solve_one, lifted=True),
    "small": solve_one_small,
    "capital": partial(solve_one_risk, "capital"),
    "ruin": partial(solve_one_risk, "ruin"),
}
#: A worker is replaced after so many problems, since TensorFlow keeps every graph that it has compiled.
PROBLEMS_FOR_A_WORKER = 10


def main(arguments: Sequence[str] | None = None) -> None:
    parser = cli.base_parser("experiments.survey", __doc__)
    parser.add_argument("--problems", type=cli.whole_number(1, 100_000), default=200, help="default: 200")
    parser.add_argument("--first-seed", type=cli.whole_number(0, 10**9), default=0, help="default: 0")
    parser.add_argument("--effort", type=float, default=1.0, help="of the fast recipe (default: 1)")
    parser.add_argument("--workers", type=cli.whole_number(1, 256), default=1, help="processes (default: 1)")
    parser.add_argument("--seconds", type=cli.whole_number(1, 10**6), default=600, help="for one solve (default: 600)")
    parser.add_argument("--kind", choices=KINDS, default="features", help="of the problems (default: features)")
    options = parser.parse_args(arguments)
    name = "small" if options.kind == "small" else f"{options.kind}-effort-{options.effort:g}"
    path = (options.out or cli.FIGURES / "survey") / f"{name}.json"
    seeds = range(options.first_seed, options.first_seed + options.problems)
    with cli.plain_errors():
        outcomes = read_json(path, _FORMAT) if path.exists() else {}
        missing = [seed for seed in seeds if str(seed) not in outcomes]
        with get_context("spawn").Pool(options.workers, maxtasksperchild=PROBLEMS_FOR_A_WORKER) as pool:
            for outcome in pool.imap_unordered(
                partial(KINDS[options.kind], effort=options.effort, seconds=options.seconds), missing
            ):
                outcomes[str(outcome["seed"])] = outcome
                write_json(path, _FORMAT, dict(sorted(outcomes.items(), key=lambda item: int(item[0]))))
                if not options.quiet:
                    print(outcome, file=sys.stderr, flush=True)
        print(summary([outcomes[str(seed)] for seed in seeds]))


if __name__ == "__main__":
    main()
