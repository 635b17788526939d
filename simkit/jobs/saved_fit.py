"""A fit that a job takes as its orbit, and what must be said when it is carried beyond its data."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from simkit.core.errors import InputError
from simkit.core.user_model import UserModel
from simkit.determination.fitted_orbit import FittedOrbit
from simkit.dynamics.forces.atmosphere import Exponential
from simkit.jobs.estimate import fitted_orbit
from simkit.results.estimate import Estimate
from simkit.results.run import Run
from simkit.scenario.default_density import tables_with_default, warn_of_default_density
from simkit.scenario.manifest import read_manifest
from simkit.scenario.models import estimator_models
from simkit.scenario.schema import Scenario


def _states_its_density(given: Any, files: tuple[Path, ...]) -> bool:
    """Whether the fit's scenario is at hand, and gave the estimator's atmosphere a density."""
    found = given.estimate if isinstance(given, Run) else given
    tables: Any = None
    if isinstance(found, Estimate):
        tables, defaults = found.scenario.to_dict(), tables_with_default(found.scenario)
    elif files:
        with suppress(InputError):  # an estimate.json may travel without its manifest
            manifest = read_manifest(files[0].with_name("manifest.json"), ["files", "default_density"])
            if files[0].name in manifest["files"]:
                tables, defaults = manifest["scenario"], manifest["default_density"]
    if tables is None:
        return False
    own = (tables.get("estimate") or {}).get("forces") or {}
    return ("estimate.forces" if "drag" in own else "forces") not in defaults


class Unstored(NamedTuple):
    """What a fit's file may lack: a scenario for one with no dynamics, and any models in Python."""

    scenario: Scenario | None
    models: Sequence[UserModel]


class SavedFit(NamedTuple):
    """A converged orbit, the file that it came from if any, and whether its density is known to be chosen."""

    orbit: FittedOrbit
    files: tuple[Path, ...]
    density_stated: bool

    @classmethod
    def of(cls, given: Any, unstored: Unstored) -> Self:
        """From an estimate.json, its folder, or a result."""
        orbit, files = fitted_orbit(given, *unstored)
        return cls(orbit, files, _states_its_density(given, files))

    def warn_of_default_density(self, first: float, last: float) -> None:
        """A fit holds the resolved density, so one equal to the default is taken for it, unless stated."""
        orbit, models = self.orbit, estimator_models(self.orbit.models)
        air = getattr(models.forces, "drag", None)
        if orbit.elements or self.density_stated or not isinstance(air, Exponential):
            return
        if air.density == Exponential().density:
            default = Exponential(**{key: value for key, value in air if key != "density"})
            craft = models.spacecraft.model_copy(update={"cd": orbit.known.get("cd", models.spacecraft.cd)})
            forces = models.forces.model_copy(update={"drag": default})
            warn_of_default_density(
                models._replace(forces=forces, spacecraft=craft), orbit.state, (first, last)
            )
