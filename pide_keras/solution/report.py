"""How a solve went. Users and files see it as plain data."""

from dataclasses import asdict, dataclass, fields
from typing import Any

from pide_keras.recipes.base import Fit
from pide_keras.stepping.plan import Plan, Run
from pide_keras.verification.audit import Audit
from pide_keras.verification.refinement import Accuracy


@dataclass(frozen=True)
class Report:
    run: Run
    audit: Audit
    warnings: tuple[str, ...]
    accuracy: Accuracy | None  # if a tolerance was asked for

    def as_plain_data(self) -> dict[str, Any]:
        fits = self.run.fits
        simulated = fits[1:] or fits  # the fit of the terminal condition has no paths
        return describe_plan(self.run.plan) | {
            "seconds": sum(fit.seconds for fit in fits),
            "paths": sum(fit.paths for fit in simulated),
            "escaped": max(fit.escaped for fit in simulated),
            "guarded": sum(fit.guarded for fit in simulated) / len(simulated),
            "along_paths": self.run.plan.grid.along_paths,
            "warning": " ".join(self.warnings) or None,
            "audit": asdict(self.audit),
            "accuracy": self.accuracy and asdict(self.accuracy),
            "fits": [describe_fit(fit) for fit in fits],
        }


def describe_plan(plan: Plan) -> dict[str, Any]:
    grid = plan.grid
    return {"recipe": plan.recipe.describe(), "seed": plan.seed, "time_steps": grid.steps, "rule": grid.rule.name}


def describe_fit(fit: Fit) -> dict[str, Any]:
    return {field.name: getattr(fit, field.name) for field in fields(fit) if field.name != "network"}
