"""The command line of one study."""

import argparse
import io
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from experiments.report.summary import summary
from experiments.runner.jobs import Job, digest
from experiments.runner.plans import FIGURES, Plan, Variant, announce, draw, make_plan, run_here
from experiments.runner.results_file import load_results
from experiments.runner.settings import split_settings
from experiments.studies import tables
from experiments.studies.study import Study


def whole_number(lowest: int, highest: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or not lowest <= int(text) <= highest:
            raise argparse.ArgumentTypeError(f"give a whole number from {lowest} to {highest:,}, not {text!r}")
        return int(text)

    return parse


def escape_unprintable() -> None:
    """A stream such as a redirected one on Windows has no "λ". It then gets an escape code, and not an error."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")


def base_parser(module: str, description: str) -> argparse.ArgumentParser:
    escape_unprintable()  # every command starts here, before even its help is printed
    parser = argparse.ArgumentParser(f"python -m {module}", description=description, allow_abbrev=False)
    parser.add_argument("--out", type=Path, metavar="DIR", help="where to write (default: under figures/)")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    return parser


def add_run_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--recipe", choices=("paper", "fast"), default="paper", help="default: paper")
    parser.add_argument("--as-printed", action="store_true", help="the paper recipe without our choices")
    parser.add_argument("--seed", type=whole_number(0, 2**31), help="of the first run (default: 0)")
    parser.add_argument(
        "--runs", type=whole_number(1, 1_000), help="how many of each kind to have; those already stored count"
    )
    parser.add_argument("--redraw", action="store_true", help="redraw from stored results, without training")
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="a model or training setting; repeatable"
    )


def recipe_of(options: argparse.Namespace) -> str:
    if options.as_printed and options.recipe != "paper":
        raise ValueError("--as-printed belongs to the paper recipe; leave out --recipe.")
    return "as-printed" if options.as_printed else options.recipe


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn what the user can act on into a message and an exit status, without a traceback."""
    try:
        yield
    except KeyboardInterrupt:
        print("\nStopped. Finished work is kept; the same command continues from there.", file=sys.stderr)
        raise SystemExit(130) from None
    except (ValueError, ArithmeticError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(2 if isinstance(error, ValueError) else 1) from None


def study_parser(study: Study) -> argparse.ArgumentParser:
    parser = base_parser(f"experiments.{study.name}", f"Rebuild the paper's study of {study.title}.")
    add_run_options(parser)
    if study.semilinear:
        rules = {rule for rule, _, _ in study.protocol}
        default = "both" if len(rules) > 1 else "midpoint"
        parser.add_argument(
            "--rule", choices=("midpoint", "endpoint", "both"), default=default, help=f"default: {default}"
        )
        parser.add_argument("--time-steps", type=whole_number(1, 1_000), default=10, metavar="N", help="default: 10")
    model = ", ".join(
        f"{name}={value.replace(' ', '')}" for name, _, value in tables.parameter_rows(study.parameters())
    )
    parser.epilog = (
        f"Model settings: {model}. Training settings are the arguments of pide_keras.Paper (steps, width, "
        "batch_size, scheme, scheme_steps, ...) or of pide_keras.Fast (effort, ...)."
    )
    return parser


def _request(study: Study, options: argparse.Namespace) -> tuple[Job, list[Variant], Path]:
    recipe, seed = recipe_of(options), options.seed or 0
    job = Job(study.name, recipe, *split_settings(study, recipe, options.set))
    variants: list[tuple[str | None, int | None]] = [(None, None)]
    if study.semilinear:
        rules = ("midpoint", "endpoint") if options.rule == "both" else (options.rule,)
        variants = [(rule, options.time_steps) for rule in rules]
    in_protocol = seed == 0 and set(variants) <= {entry[:2] for entry in study.protocol}
    folder = FIGURES / study.name / recipe
    if not (job.as_published and in_protocol):
        mark = digest([job.parameters, job.settings, seed, variants[0][1]])
        folder = FIGURES / "custom" / f"{study.name}-{recipe}-{mark}"
    return job, [(rule, steps, options.runs or 1) for rule, steps in variants], options.out or folder


def plan_study(study: Study, options: argparse.Namespace) -> Plan:
    job, variants, folder = _request(study, options)
    return make_plan(job, variants, options.seed, folder, accumulate=options.out is None, reuse=bool(options.runs))


def _redraw(study: Study, options: argparse.Namespace) -> None:
    _, _, folder = _request(study, options)
    results = load_results(folder)
    if results is None or results.study != study.name:
        raise ValueError(f"There are no results of {study.name} in {folder} to redraw; run without --redraw first.")
    draw(results, folder)
    print(f"{summary(results)}\nRedrawn in {folder}")


def main(study: Study, arguments: Sequence[str] | None = None) -> None:
    options = study_parser(study).parse_args(arguments)
    with plain_errors():
        if options.redraw:
            return _redraw(study, options)
        plan = plan_study(study, options)
        plan.check()
        if not options.quiet:
            print(announce([plan]), file=sys.stderr, flush=True)
        run_here(plan, options.quiet)
        print(f"\n{summary(plan.collect())}\nWritten to {plan.folder}")
