"""The whole paper from one command."""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from experiments import cli
from experiments.report.markdown import write_report
from experiments.report.summary import summary
from experiments.runner.cluster import connect, run_on_cluster
from experiments.runner.jobs import Job, digest
from experiments.runner.plans import FIGURES, Plan, announce, draw, duration, make_plan, run_here
from experiments.runner.results_file import load_results
from experiments.runner.settings import split_settings
from experiments.studies import tables
from experiments.studies.catalogue import NAMES, find
from experiments.studies.study import RECIPES


def _parser() -> argparse.ArgumentParser:
    parser = cli.base_parser("experiments", "Rebuild all figures and tables of the paper, and write a report.")
    cli.add_run_options(parser)
    parser.add_argument("--studies", nargs="+", choices=NAMES, default=NAMES, metavar="STUDY", help=", ".join(NAMES))
    parser.add_argument("--dry-run", action="store_true", help="list the jobs with their expected time, and stop")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=cli.whole_number(1, 256), metavar="N", help="start a local Dask cluster")
    where.add_argument("--scheduler", metavar="ADDRESS", help="join your own Dask cluster")
    return parser


def _plans(options: argparse.Namespace) -> tuple[Path, list[Plan]]:
    """A model setting applies to the studies that have it, and a training setting to all."""
    studies = [find(name) for name in NAMES if name in options.studies]
    model_names = {name for study in studies for name in asdict(study.parameters())}
    jobs, recipe = [], cli.recipe_of(options)
    for study in studies:
        foreign = model_names - set(asdict(study.parameters()))
        own = [text for text in options.set if text.partition("=")[0].strip() not in foreign]
        jobs.append(Job(study.name, recipe, *split_settings(study, recipe, own)))
    root = FIGURES
    if options.seed or not all(job.as_published for job in jobs):
        root = FIGURES / "custom" / f"all-{digest([sorted(options.set), options.seed or 0])}"
    root = options.out or root
    return root, [
        make_plan(
            job,
            [(rule, steps, options.runs or count) for rule, steps, count in study.protocol],
            options.seed,
            root / study.name / recipe,
            accumulate=True,
            reuse=bool(options.runs),
        )
        for study, job in zip(studies, jobs, strict=True)
    ]


def _list(plans: list[Plan]) -> str:
    rows = [
        [job.study, job.recipe, job.label, "finished" if plan.store.has(job) else duration(job.expected_seconds)]
        for plan in plans
        for job in plan.jobs
    ]
    return tables.text(["study", "recipe", "job", "expected time"], rows)


def _redraw(root: Path, names: Sequence[str]) -> None:
    folders = [root / name / recipe for name in names for recipe in RECIPES]
    found = [(results, folder) for folder in folders if (results := load_results(folder))]
    if not found:
        raise ValueError(f"There are no results under {root} to redraw; run without --redraw first.")
    for results, folder in found:
        draw(results, folder)


def _run(root: Path, plans: list[Plan], options: argparse.Namespace) -> None:
    for plan in plans:
        plan.check()
    if not options.quiet:
        print(announce(plans), file=sys.stderr, flush=True)
    if options.workers or options.scheduler:
        with connect(options.workers, options.scheduler) as client:
            run_on_cluster(plans, client, options.quiet)
    for plan in plans:
        run_here(plan, options.quiet)
        print(f"\n{summary(plan.collect())}", flush=True)
        write_report(root)


def main(arguments: Sequence[str] | None = None) -> None:
    options = _parser().parse_args(arguments)
    with cli.plain_errors():
        root, plans = _plans(options)
        if options.dry_run:
            print(f"{_list(plans)}\n\n{announce(plans)}")
            return
        if options.redraw:
            _redraw(root, options.studies)
        else:
            _run(root, plans, options)
        print(f"\nReport: {write_report(root)}")


if __name__ == "__main__":
    main()
