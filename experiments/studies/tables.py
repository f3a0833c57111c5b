"""Tables as Markdown, LaTeX and plain text."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

Table = Sequence[Sequence[str]]


def markdown(header: Sequence[str], rows: Table) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def text(header: Sequence[str], rows: Table) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = (header, ["-" * width for width in widths], *rows)
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def parameter_rows(parameters: Any) -> list[list[str]]:
    """Name, symbol and value."""
    rows = []
    for each in fields(parameters):
        value = getattr(parameters, each.name)
        numbers = ", ".join(f"{number:g}" for number in np.atleast_1d(value))
        rows.append([each.name, f"${each.metadata['symbol']}$", f"({numbers})" if np.ndim(value) else numbers])
    return rows


def write_parameters(number: int, title: str, parameters: Any, folder: Path) -> None:
    header, rows = ["parameter", "symbol", "value"], parameter_rows(parameters)
    caption = f"Table {number}: parameters, {title}"
    (folder / f"table{number}.md").write_text(f"{caption}\n\n{markdown(header, rows)}", encoding="utf-8")
    body = [" & ".join([name.replace("_", " "), *rest]) + r" \\" for name, *rest in (header, *rows)]
    latex = [f"% {caption}", r"\begin{tabular}{lll}", body[0], r"\hline", *body[1:], r"\end{tabular}", ""]
    (folder / f"table{number}.tex").write_text("\n".join(latex), encoding="utf-8")
