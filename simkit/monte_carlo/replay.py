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
from simkit.jobs.run import against_truth
from simkit.monte_carlo.trials import Experiment
from simkit.results.output import Contents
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

    def contents(self) -> Contents:
        yield from super().contents()
        yield (
            "trial.json",
            {"format": TRIAL_FORMAT, "trial": self.trial, "true_values": self.simulation.true_values},
        )

    def export(self, folder: Path, formats: tuple[str, ...]) -> None:
        super().export(folder, formats)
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
        experiment = Experiment(scenario)
        ((number, _, case, problem),) = experiment.prepare([int(trial)])
        if isinstance(problem, InputError) or case is None:
            raise InputError(f"Trial {trial} has nothing to fit. {problem}")
        observations = case.schedule.observations(Streams(scenario.seed, number))
        truth = Truth.sample(scenario, case.trajectory)
        changes = {"estimate.initial": "orbit", "estimate.iterate": experiment.settings.iterate} | {
            f"estimate.guess.{parameter.name}": value / parse_unit(parameter.unit).factor
            for parameter, value in zip(problem.layout.parameters, problem.guess.tolist(), strict=True)
        }
        simulation = Simulation(scenario, truth, observations, partial(dict, case.true_values))
        fit = against_truth(estimate(scenario.updated(changes), observations), simulation)
        return Replay(scenario, simulation, fit, tuple(warnings), trial=number)
