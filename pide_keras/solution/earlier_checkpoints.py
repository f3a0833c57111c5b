"""Training that an earlier release began continues with the choices that it made then."""

from dataclasses import dataclass, replace
from typing import Any

from pide_keras.paper.choices import adapted
from pide_keras.solution import version_1
from pide_keras.training.plan import Plan

#: The settings that version 4 added, with the values that describe all earlier training.
_ADDED_IN_VERSION_4 = {"activate_first": False}
#: A refinement sets these from the solve's own estimate of its error, which differs between releases.
_REFINED_SETTINGS = ("effort", "width", "scheme_steps")
#: Settings of the paper recipe that earlier checkpoints may lack, with the values that describe their training.
_ADDED_TO_PAPER = _ADDED_IN_VERSION_4 | {"calibrate": True, "drift_change": False, "gauss_times": True}


def with_added_settings(stored: Any, plan: Plan, recipe: Any) -> tuple[Any, Plan]:
    """The stored settings in full, and the plan that continues them. `recipe` is the user's."""
    described = stored.get("recipe") if isinstance(stored, dict) else None
    if plan.recipe.name != "paper" or not isinstance(described, dict):
        return stored, plan
    if "drift_change" not in described and recipe.drift_change is None:
        explicit = replace(recipe, drift_change=False, shortcuts=plan.recipe.shortcuts)
        # The explicit rules' steps are even. `Earlier.continued` restores their times.
        plan = replace(plan, recipe=adapted(explicit, plan.prepared))
        if plan.grid.has_error:
            plan = replace(plan, grid=replace(plan.grid, grading=1))
    return stored | {"recipe": _ADDED_TO_PAPER | described}, plan


@dataclass(frozen=True)
class Earlier:
    """A folder of checkpoints in an earlier format."""

    version: int
    settings: dict[str, Any]
    first_time: float | None  # of its first network, which only version 1 needs

    def continued(self, plan: Plan, recipe: Any, time_steps: int | None, *, refining: bool) -> Plan:
        """`recipe` and `time_steps` are the user's, from which `plan` was made."""
        semilinear, stored_steps = plan.facts.problem.nonlinearity is not None, self.settings.get("time_steps")
        plan = replace(plan, along_paths=bool(self.settings.get("along_paths")) and time_steps is None)
        if self.version == 1:
            if time_steps is None and semilinear and isinstance(stored_steps, int):
                time_steps = stored_steps
            plan = version_1.plan_as_stored(plan, recipe, time_steps, self.first_time)
        elif plan.grid.has_error or (time_steps is None and stored_steps is None):
            plan = self._on_stored_grid(plan, time_steps)

        changes: dict[str, Any] = {}
        if self.version < 4:
            added = _ADDED_IN_VERSION_4.items()
            changes |= {name: value for name, value in added if getattr(recipe, name, value) is None}
        if refining:
            stored_recipe = self.settings.get("recipe", {})
            changes |= {name: stored_recipe[name] for name in _REFINED_SETTINGS if name in stored_recipe}
        return replace(plan, recipe=replace(plan.recipe, **changes))

    def _on_stored_grid(self, plan: Plan, time_steps: int | None) -> Plan:
        """Other rules chose the number of time steps, and their spacing under a steep f or at a boundary.

        A face that no path reaches also gave a linear problem stages.
        """
        try:
            times = tuple(map(float, self.settings["problem"]["times"]))
            steps = (time_steps or int(self.settings["time_steps"])) if plan.grid.has_error else None
        except (KeyError, TypeError, ValueError):
            return plan
        grading = 1 if self.version < 5 and plan.facts.problem.nonlinearity is not None else plan.grid.grading
        return replace(plan, grid=replace(plan.grid, times=times, steps=steps, grading=grading))
