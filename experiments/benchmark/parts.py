"""The benchmark's tables. Each asks the ledger for its measurements, and leaves out rows that it lacks."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from experiments.benchmark.ledger import Ledger
from experiments.benchmark.measure import PROJECTION_STEPS
from experiments.studies import tables
from experiments.studies.catalogue import NAMES, find
from experiments.studies.data import Data
from experiments.studies.results import count_runs, timed_alone

SEEDS = 5
EFFORTS = {
    "stoploss": (0.1, 10),
    "ruin": (0.1,),
    "regulator": (0.25, 4),
    "portfolio": (0.25,),
    "constrained": (0.25,),
}
OUTSIDE = (
    "Merton put",
    "Kou call",
    "Kou up-and-out call",
    "Cramér-Lundberg ruin",
    "HJB, d=100, λ=1",
    "HJB, d=100, λ=10",
    "Allen-Cahn, d=100",
    "regulator, d=50",
)
#: Each technique is switched off on a problem that it is meant for.
_ABLATIONS: list[tuple[str, Data]] = [
    ("stoploss", {"without": ["sobol"]}),
    ("stoploss", {"without": ["control_variates"]}),
    ("stoploss", {"scheme": "euler", "scheme_steps": 8}),
    ("ruin", {"without": ["shared_paths"]}),
    ("regulator", {"without": ["control_variates"]}),
    ("regulator", {"without": ["trend"]}),
    ("regulator", {"without": ["trend", "warm_start"]}),
    ("constrained", {"without": ["transport"]}),
    ("Kou up-and-out call", {"without": ["stages"]}),
    ("basket, d=5", {"without": ["alignment"]}),
    ("thin boundary layer", {"without": ["boundary_inputs"]}),
]


def fast(ledger: Ledger, name: str, seed: int = 0, **settings: Any) -> Data | None:
    return ledger.get("study", name=name, recipe="fast", settings=settings, seed=seed)


def main_error(entry: Mapping[str, Any]) -> float:
    return next(iter(entry["errors"].values()))


def paper(ledger: Ledger, name: str) -> Data | None:
    """Seconds and, unless projected, the error. The study's stored runs serve if they had this machine alone."""
    results, ours = ledger.stored(name, "paper"), fast(ledger, name)
    runs = results.select(*find(name).protocol[0][:2]) if results else []
    if runs and ours and timed_alone(runs) and runs[0]["hardware"] == ours["hardware"]:
        seconds, error = np.median([[run["seconds"], main_error(run)] for run in runs], axis=0)
        return {"seconds": seconds, "errors": {"main": error}, "runs": len(runs)}
    if find(name).semilinear:
        return ledger.get("projected_paper", name=name)
    return ledger.get("study", name=name, recipe="paper", settings={}, seed=0)


def _errors(entries: list[Data], summary: Callable[..., Any]) -> str:
    names = ["value", "rate"] if "rate" in entries[0]["errors"] else list(entries[0]["errors"])[:1]
    return ", ".join(f"{summary([entry['errors'][name] for entry in entries]):.2e}" for name in names)


def _cost(entry: Data) -> list[str]:
    if "diverged" in entry:
        return ["diverged", "", "", ""]
    error = _errors([entry], np.max) if "errors" in entry else f"{entry['error']:.2e}"
    return [error, f"{entry['seconds']:.1f}", f"{entry['paths']:.1e}", f"{entry['gigabytes']:.2f}"]


_COST = ["error", "seconds", "paths", "peak GB"]


def recipes(ledger: Ledger) -> str:
    rows = []
    for name in NAMES:
        entries = [entry for seed in range(SEEDS) if (entry := fast(ledger, name, seed))]
        runs, slow = [entry for entry in entries if "diverged" not in entry], paper(ledger, name)
        if not runs or not slow:
            continue
        seconds = np.median([run["seconds"] for run in runs])
        how = "projected" if slow.get("projected") else count_runs(slow.get("runs", 1))
        rows.append(
            [
                f"{name}, {len(runs)} of {len(entries)} seeds finished",
                _errors(runs, np.median),
                _errors(runs, np.max),
                f"{seconds:.1f}",
                f"{slow['seconds']:.0f} ({how})",
                f"{slow['seconds'] / seconds:.0f}×",
                *(f"{max(run[key] for run in runs):.2f}" for key in ("gigabytes", "million_seconds")),
            ]
        )
    header = [
        "fast recipe",
        "median error",
        "worst seed",
        "seconds",
        "paper recipe, seconds",
        "speed-up",
        "peak GB",
        "10⁶ points, s",
    ]
    note = f"A projection scales {PROJECTION_STEPS:,} steps of one half-step and one full-step network to 20 of 12,000."
    return f"{tables.markdown(header, rows)}\n{note}\n"


def keras(ledger: Ledger) -> str:
    plain, stoploss, regulator = (ledger.get("plain_keras"), paper(ledger, "stoploss"), paper(ledger, "regulator"))
    rows = []
    if plain and stoploss and regulator:
        step = regulator["seconds"] / (20 * 12_000)
        pairs = {
            "stop-loss study, s": (plain["stoploss_seconds"], stoploss["seconds"]),
            "regulator step, ms (plain: cached batch; ours: with its labels)": (
                1e3 * plain["step_seconds"],
                1e3 * step,
            ),
        }
        rows = [
            [text, f"{theirs:.1f}", f"{ours:.1f}", f"{ours / theirs:.2f}"] for text, (theirs, ours) in pairs.items()
        ]
    return tables.markdown(["", "plain Keras", "paper recipe", "ratio"], rows)


def effort(ledger: Ledger) -> str:
    rows = [
        [name, f"{level:g}", *_cost(entry)]
        for name, levels in EFFORTS.items()
        for level in sorted((1, *levels))
        if (entry := fast(ledger, name) if level == 1 else fast(ledger, name, effort=level))
    ]
    return tables.markdown(["seed 0", "effort", *_COST], rows)


def scaling(ledger: Ledger) -> str:
    entries = {
        f"regulator, N={steps}": ledger.get(
            "study", name="regulator", recipe="fast", settings={}, seed=0, time_steps=steps
        )
        for steps in (4, 20, 40)
    }
    entries |= {f"regulator, d={dim}": ledger.get("dimension", dim=dim) for dim in (25, 100)}
    return tables.markdown(["seed 0", *_COST], [[text, *_cost(entry)] for text, entry in entries.items() if entry])


def techniques(ledger: Ledger) -> str:
    rows = []
    for name in dict.fromkeys(name for name, _ in _ABLATIONS):
        for settings in (settings for study, settings in [(name, {}), *_ABLATIONS] if study == name):
            text = ", ".join(
                f"{key}={','.join(value) if isinstance(value, list) else value}" for key, value in settings.items()
            )
            entry = fast(ledger, name, **settings) if name in NAMES else ledger.get("outside", name=name, **settings)
            if entry:
                rows.append([name, f"`{text}`" if text else "default", *_cost(entry)])
    return tables.markdown(["seed 0", "setting", *_COST], rows)


def outside(ledger: Ledger) -> str:
    entries = {name: ledger.get("outside", name=name) for name in OUTSIDE}
    rows = [[name, f"{entry.get('tolerance', 0):.0e}", *_cost(entry)] for name, entry in entries.items() if entry]
    return tables.markdown(["default settings, seed 0", "aim", *_COST], rows)


def trust(ledger: Ledger) -> str:
    entries = {name: ledger.get("study", name=name, recipe="fast", settings={}, seed=0, check=True) for name in NAMES}
    entries |= {name: ledger.get("outside", name=name, check=True) for name in OUTSIDE}
    keys = "true", "total", "fitting", "time_step"
    rows = [
        [name, *(f"{entry[key]:.1e}" for key in keys), f"{entry['total'] / entry['true']:.2f}"]
        for name, entry in entries.items()
        if entry and "diverged" not in entry
    ]
    return tables.markdown(["seed 0", "true error", "estimate", "fitting", "time steps", "estimate / true"], rows)


PARTS: dict[str, tuple[str, Callable[[Ledger], str]]] = {
    "recipes": ("The two recipes", recipes),
    "keras": ("The paper recipe against plain Keras", keras),
    "effort": ("Effort", effort),
    "scaling": ("Time steps and dimension", scaling),
    "techniques": ("Each technique switched off", techniques),
    "outside": ("Problems from outside the paper", outside),
    "trust": ("Error estimates", trust),
}
