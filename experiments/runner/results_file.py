"""`results.json`, which holds all that a study has measured with one recipe."""

from dataclasses import asdict
from pathlib import Path

from experiments.runner.store import read_json, write_json
from experiments.studies.catalogue import find
from experiments.studies.data import plain
from experiments.studies.results import Results, Run

_FORMAT = "pide_keras results"


def save_results(results: Results, folder: Path) -> None:
    content = {
        "study": results.study,
        "recipe": results.recipe,
        "seed": results.seed,
        "parameters": plain(asdict(results.model)),
        "settings": results.settings,
        "runs": results.runs,
        "reference": results.reference,
    }
    write_json(folder / "results.json", _FORMAT, content)


def load_results(folder: Path) -> Results | None:
    path = folder / "results.json"
    if not path.exists():
        return None
    content = read_json(path, _FORMAT)
    try:
        content = plain(content)  # refuses NaN
        study = find(content["study"])
        results = Results(model=study.parameters(**content.pop("parameters")), **content)
        missing = {key for run in results.runs for key in Run.__required_keys__ if key not in run}
        missing |= set(study.reference_keys) - set(results.reference)
        if missing or not results.runs:
            raise ValueError(f"it lacks {sorted(missing) or 'runs'}")
    except (TypeError, ValueError, LookupError) as error:
        raise ValueError(f"{path} is damaged ({error!r}); delete it to compute it again.") from None
    return results
