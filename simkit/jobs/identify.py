"""Which object of a catalogue was observed: `simkit identify`."""

from typing import Any

import numpy as np

from simkit.core.errors import collect_warnings, warn
from simkit.core.settings import positive_argument
from simkit.determination.builder import ProblemBuilder, observed_span, wanted_rows
from simkit.determination.candidates import Scorer, nuisance_parameters
from simkit.determination.ranking import judged, ranked
from simkit.dynamics.mean_elements import MeanElements
from simkit.formats.catalogue import warn_if_stale
from simkit.formats.element_sets import Catalogue
from simkit.jobs.arguments import element_sets
from simkit.jobs.gathering import gather
from simkit.measurements.measurement_model import MeasurementModel
from simkit.results.identification import Identification, conclusion
from simkit.scenario.overrides import with_options
from simkit.scenario.schema import Scenario


def _only_frequency(model: MeasurementModel) -> float | None:
    doppler = [series for series in model.series if series.component.is_frequency and len(series.rows)]
    found = {float(value) for series in doppler for value in np.unique(series.frequency)}
    return found.pop() if len(found) == 1 else None


def _warn_of_unused(scenario: Scenario) -> None:
    settings = scenario.estimate
    used = {
        "reject_sigma": settings.reject_sigma,
        "loss": settings.loss != "linear",
        "bounds": settings.bounds,
    }
    for key in (key for key, given in used.items() if given):
        warn(f"The ranking is by plain least squares on every row, with no estimate.{key}.")


def identify(
    scenario: Scenario, observations: Any, catalogue: Any, *, tle_error: Any = None
) -> Identification:
    """Rank a catalogue's objects by their residuals. Each orbit is held, as SGP4 gives it.

    The measurement parameters that [estimate.solve] names are fitted for each object, and by default so is
    the carrier of one-way Doppler. The scenario needs no [orbit].

    Args:
        observations: as for `estimate`.
        catalogue: a file of TLEs or OMMs, the text of TLEs, a `Satrec`, or a list of these.
        tle_error: how far an object may be from its elements, in metres or as "5 km"; by default 2 km, and
            2 km more for each day from their epoch. It bears on the verdict, and not on the order.
    """
    scenario, allowed = with_options(scenario, {}), positive_argument(tle_error, "m", "tle_error")
    with collect_warnings() as warnings:
        table, files = gather(scenario, observations)
        entries, read = element_sets(catalogue)
        Catalogue(entries).report()
        with scenario.blamed():
            table = table.take(wanted_rows(scenario, table))
            builder = ProblemBuilder(scenario, observed_span(scenario, table), None)
            measured = builder.measured(table)
            nuisance = nuisance_parameters(builder, measured.model)
            scorer = Scorer(measured, nuisance, allowed)
        _warn_of_unused(scenario)
        candidates = tuple(ranked(entries, scorer))
        verdict, rivals = judged(candidates)
        times = int(table.times.min()), int(table.times.max())
        if isinstance(best := candidates[0].entry, MeanElements):
            warn_if_stale(best, *times)
        if verdict != "identified":
            warn(conclusion(verdict, candidates, tuple(rivals)))
        return Identification(
            scenario,
            candidates,
            verdict,
            tuple(rivals),
            tuple(nuisance.solved),
            _only_frequency(measured.model),
            times,
            len(table),
            table.units,
            allowed,
            tuple(warnings),
            files + read,
        )
