"""One trial of a Monte Carlo study on its own: `simkit montecarlo --trial N`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from simkit.core.errors import InputError, collect_warnings
from simkit.core.files import write_text
from simkit.core.streams import Streams
from simkit.core.units import parse_unit
from simkit.jobs.estimate import estimate
from simkit.monte_carlo.trials import Experiment
from simkit.results.output import write_json
from simkit.results.run import Run
from simkit.results.simulation import Simulation
from simkit.results.truth import Truth
from simkit.scenario.overrides import with_options
from simkit.scenario.sampling import MOST_DRAWS
from simkit.scenario.schema import Scenario

TRIAL_FORMAT = 1


def _without_nulls(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_nulls(item) for key, item in value.items() if item is not None}
    return [_without_nulls(item) for item in value] if isinstance(value, list) else value


def _toml(scenario: Scenario) -> str:
    """TOML has no null: a key is left out, but a force that the estimator drops is false."""
    import tomli_w

    tables = scenario.to_dict()
    if forces := tables["estimate"]["forces"]:
        tables["estimate"]["forces"] = {key: False if own is None else own for key, own in forces.items()}
    unused = ("dispersion", "montecarlo", "dataset")
    return tomli_w.dumps(_without_nulls({key: own for key, own in tables.items() if key not in unused}))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Replay(Run):
    """A trial's truth and observations, and their fit. `estimate.scenario` holds its first guess."""

    job = "trial"
    trial: int

    def __repr__(self) -> str:
        return f"<Replay of trial {self.trial} of{repr(self.estimate).removeprefix('<Estimate')}"

    def summary(self) -> str:
        return f"Trial {self.trial}: {self.estimate.summary(self.simulation.true_values)}"

    def write_files(self, folder: Path, formats: tuple[str, ...]) -> None:
        super().write_files(folder, formats)
        drawn = {"format": TRIAL_FORMAT, "trial": self.trial, "true_values": self.simulation.true_values}
        write_json(folder / "trial.json", drawn)
        note = f"# The estimator of trial {self.trial}: simkit estimate scenario.toml observations.csv\n"
        write_text(folder / "scenario.toml", note + _toml(self.estimate.scenario))

    def save(self, folder: str | Path, formats: Iterable[str] = ("csv",)) -> list[str]:
        own = Path(folder) / "scenario.toml"
        if own.exists() and not own.read_bytes().startswith(b"# The estimator of trial "):
            raise InputError(f"{own} would be overwritten. Choose another folder.")
        return super().save(folder, formats)


def replay(scenario: Scenario, trial: int, *, seed: int | None = None, method: str | None = None) -> Replay:
    """Draw one trial of `montecarlo(scenario)`, counted from 0, and fit it as `simkit.estimate` does."""
    scenario = with_options(scenario, {"seed": seed, "estimate.method": method})
    if isinstance(trial, bool) or not hasattr(trial, "__index__") or not 0 <= trial < MOST_DRAWS:
        raise InputError(f"The trial is {trial!r}; it must be a whole number from 0 to {MOST_DRAWS - 1}.")
    with collect_warnings() as warnings, scenario.blamed():
        (drawn,) = Experiment(scenario).prepare([int(trial)])
        if drawn.job is None or drawn.setting is None:
            raise InputError(f"Trial {trial} has nothing to fit. {drawn.outcome}")
        setting, solved = drawn.setting, drawn.job.model.solved
        observations = setting.schedule.observations(Streams(scenario.seed, drawn.number))
        truth = Truth.sample(scenario, setting.trajectory)
        guesses = {
            f"estimate.guess.{parameter.name}": value / parse_unit(parameter.unit).factor
            for parameter, value in zip(solved, drawn.job.problem.guess.tolist(), strict=True)
        }
        fitted = estimate(scenario.updated({**guesses, "estimate.initial": "orbit"}), observations)
        simulation = Simulation(scenario, truth, observations, partial(dict, setting.true_values))
        return Replay(scenario, simulation, fitted, tuple(warnings), trial=drawn.number)
