"""The Markdown report: every published number and claim beside what the stored results give."""

from pathlib import Path

from experiments.report.departures import DEPARTURES, GUARD, departures_of
from experiments.runner.results_file import load_results
from experiments.studies import tables
from experiments.studies.catalogue import NAMES, find
from experiments.studies.results import Results, count_runs, recipe_title
from experiments.studies.study import RECIPES, Row, Study

_INTRODUCTION = """\
# The paper, reproduced

Frey and Köck, *Deep Neural Network Algorithms for Parabolic PIDEs and Applications in Insurance Mathematics*
(arXiv:2109.11403). `python -m experiments` writes this page from the `results.json` files beside it.

- A number with brackets is the mean over the runs, with the lowest and the highest. After ± stands the standard error
  of one run's simulation.
- A published error counts as reproduced if our mean, by the paper's measure, is no larger.
- A *finding* is judged on the true value. The row below it says whether the recipe's networks show it too.
- Published times are from another machine and get no verdict. Ours include simulation and compilation.
  One marked "on part of a machine" ran beside other work, and is no measure of speed.
- The *paper* recipe is the paper's algorithm with our choices, and each verdict names those that it rests on.
  `--as-printed` runs it without them. The *fast* recipe solves the same equations by another method.
"""


def verdict(row: Row) -> str:
    if not row.reproduced:
        return "not run"
    return {True: "reproduced", False: "**not reproduced**", None: ""}[row.holds]


def rows_of(study: Study, results: Results | None) -> list[Row]:
    """The study's own rows, and an empty one for each published claim that they do not answer."""
    rows = [row for row in study.comparison(results) if row.reproduced] if results else []
    answered = {row.quantity for row in rows}
    return rows + [Row(quantity, published, "") for quantity, published in study.claims if quantity not in answered]


def _runs_and_seeds(results: Results, rule: str | None, steps: int | None) -> str:
    seeds = [str(run["seed"]) for run in results.select(rule, steps)]
    variant = f" of the {rule} rule at N={steps}" if rule else ""
    return f"{count_runs(len(seeds))}{variant} (seed{'s' * (len(seeds) > 1)} {', '.join(seeds)})"


def _rests_on(study: Study, results: Results, row: Row) -> str:
    if row.holds is None or not row.from_networks:
        return ""
    names = ", ".join(f"`{name}`" for name in departures_of(results))
    evidence = (
        study.without_departures.get(row.quantity) if results.recipe == "paper" and results.as_published else None
    )
    return f"{names}. {evidence}" if evidence else names


def _table(study: Study, results: Results | None) -> str:
    header, rows = ["", "published", "reproduced", "against the true value", "verdict"], rows_of(study, results)
    if results is None or not departures_of(results):
        return tables.markdown(header, [[*row[:4], verdict(row)] for row in rows])
    cells = [[*row[:4], verdict(row), _rests_on(study, results, row)] for row in rows]
    return tables.markdown([*header, "it rests on our choices of"], cells)


def _recipe_section(study: Study, recipe: str, root: Path) -> str:
    folder = f"{study.name}/{recipe}"
    results = load_results(root / folder)
    table = _table(study, results)
    if results is None:
        heading = f"### {recipe_title(recipe).capitalize()}\n\nNot run.\n"
        return heading if recipe == "as-printed" else f"{heading}\n{table}"
    runs = ", ".join(_runs_and_seeds(results, rule, steps) for rule, steps in results.variants)
    machines = sorted({"{processor}, {cores} cores".format(**run["hardware"]) for run in results.runs})
    warnings = "".join(f"\n{text}\n" for text in results.warnings)
    pictures = "".join(
        f"\n![{figure.title.splitlines()[0]}]({folder}/{figure.name}.png)\n" for figure in study.figures(results)
    )
    return (
        f"### {results.recipe_name[0].upper()}{results.recipe_name[1:]}\n\n{runs}, on {'; '.join(machines)}. "
        f"Parameters: [table {study.table}]({folder}/table{study.table}.md).\n\n{table}{warnings}{pictures}"
    )


def write_report(root: Path) -> Path:
    choices = [[f"`{each.setting}`", each.meaning] for each in (*DEPARTURES, GUARD)]
    parts = [_INTRODUCTION, tables.markdown(["our choice", "what it does"], choices)]
    for study in map(find, NAMES):
        parts.append(f"## {study.name}: {study.title}\n")
        parts += [_recipe_section(study, recipe, root) for recipe in RECIPES]
    root.mkdir(parents=True, exist_ok=True)
    path = root / "report.md"
    path.write_text("\n".join(parts), encoding="utf-8")
    return path
