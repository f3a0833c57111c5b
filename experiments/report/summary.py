"""What the command line prints when a study has run."""

from experiments.studies import tables
from experiments.studies.catalogue import find
from experiments.studies.data import has_defaults
from experiments.studies.results import Results, count_runs


def summary(results: Results) -> str:
    study = find(results.study)
    rows = [row[:4] for row in study.comparison(results) if row.reproduced]
    lines = [
        f"{study.title.capitalize()}: {results.recipe_name}, {count_runs(len(results.runs))}",
        tables.text(["", "published", "reproduced", "against the true value"], rows),
    ]
    if not has_defaults(results.model):
        lines.append("The published figures are for other model parameters than these.")
    elif results.settings:
        lines.append("The published figures are for other training settings than these.")
    lines += results.warnings
    return "\n".join(lines)
