"""Where a run of the paper recipe departs from `Paper.as_printed`, told from its stored settings."""

from typing import Any, NamedTuple

from experiments.studies.results import Results


class Departure(NamedTuple):
    setting: str
    as_printed: Any
    meaning: str
    only_in_splitting: bool = False


DEPARTURES = (
    Departure("normalise_output", False, "Batch normalisation follows the output layer too."),
    Departure("activate_first", False, "The activation comes before batch normalisation, and labels are standardised."),
    Departure("calibrate", False, "Inputs are standardised, and exact moments replace the moving averages."),
    Departure("beta_2", 0.999, "Adam forgets large gradients sooner."),
    Departure("stratify", False, "A mini-batch takes one ξ from each of its equally likely cells."),
    Departure("scheme", "euler", "Paths miss no exit between the times of a grid."),
    Departure("drift_change", False, "The gradient term of f moves into the drift, in place of the explicit rule."),
    Departure("margin", 0.1, "Later training sets start closer to the region.", only_in_splitting=True),
    Departure("trim", 0.0, "They leave out their furthest points.", only_in_splitting=True),
)
#: A parameter of the model, which `--as-printed` keeps: without it, f divides by a network's slope.
GUARD = Departure("slope_floor", 0.0, "f sees a floor on the slope by which it divides.")
#: Runs from before a setting existed had this value.
_EARLIER = {"activate_first": False, "calibrate": True, "drift_change": False}


def departures_of(results: Results) -> list[str]:
    """The settings' names. The fast recipe is another method altogether, and has none."""
    if results.recipe == "fast":
        return []
    run = results.runs[0]
    settings = _EARLIER | run.get("recipe", {})
    names = [
        each.setting
        for each in DEPARTURES
        if settings.get(each.setting, each.as_printed) != each.as_printed
        and (run["rule"] or not each.only_in_splitting)
    ]
    return [*names, GUARD.setting] if getattr(results.model, GUARD.setting, 0) else names
