"""The differences between two orbits: `simkit compare`."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simkit.core.arrays import Ints
from simkit.core.errors import InputError, collect_warnings, located, warn
from simkit.core.limits import MOST_SAMPLES
from simkit.core.settings import positive_argument
from simkit.core.user_model import UserModel, listed
from simkit.determination.compared import ComparedElements, ComparedOrbit, Samples
from simkit.determination.compared_table import SAME_INSTANT, ComparedTable
from simkit.determination.differences import difference_columns
from simkit.determination.reach import regular_times
from simkit.environment import time
from simkit.formats.arguments import read_options
from simkit.jobs.arguments import one_time
from simkit.jobs.orbit_inputs import orbit_input
from simkit.jobs.saved_fit import Unstored
from simkit.results.comparison import Comparison, Side
from simkit.scenario.overrides import with_options
from simkit.scenario.schema import Scenario

_STEP = 60.0  # s, where neither orbit has rows, and at most between the samples of an SPK
_AS_GOOD = 0.01  # m; errors of interpolation below this do not decide whose rows are used


def _spans(a: ComparedOrbit, b: ComparedOrbit) -> str:
    return f"A is {a.describe()}, and B is {b.describe()}"


def _window(a: ComparedOrbit, b: ComparedOrbit, start: int | None, end: int | None) -> tuple[int, int]:
    """What the tables both cover. With no table, the span of the fit or else of the later orbit."""
    tables = [orbit for orbit in (a, b) if orbit.rows is not None]
    leading = tables or [orbit for orbit in (a, b) if not isinstance(orbit, ComparedElements)]
    leading = leading or [max(a, b, key=lambda orbit: orbit.epoch)]
    first, last = max(orbit.span[0] for orbit in leading), min(orbit.span[1] for orbit in leading)
    if not tables:
        if last < first:
            first, last = max(orbit.span for orbit in leading)
        length = last - first
        first = start if start is not None else first if end is None or end >= first else end - length
        return first, end if end is not None else last if last >= first else first + length
    lowest, highest = max(first, first if start is None else start), min(last, last if end is None else end)
    if lowest > highest + SAME_INSTANT:
        asked = "" if start is None and end is None else " between the start and the end"
        raise InputError(
            f"The two have no time in common{asked}: {_spans(a, b)}. A table is never extrapolated, so "
            "propagate one of them to the times of the other."
        )
    if (start is not None and start < first) or (end is not None and end > last):
        begin, finish = time.format_times([lowest, highest], digits=0)
        warn(f"A table is never extrapolated, so the comparison runs only from {begin} to {finish} UTC.")
    return min(lowest, highest), highest


def _own_rows(a: ComparedOrbit, b: ComparedOrbit, first: int, last: int) -> tuple[Ints, str]:
    """The rows of a table, and whose they are.

    Of two tables, those at which the other interpolates better. If both do well, those of the only one with
    covariances, or else of the sparser.
    """
    offers = []
    for label, own, other in (("A", a, b), ("B", b, a)):
        if own.rows is None:
            continue
        rows = own.rows[(own.rows >= first - SAME_INSTANT) & (own.rows <= last + SAME_INSTANT)]
        error = _AS_GOOD
        if len(rows) and isinstance(other, ComparedTable):
            found = other.states(rows)
            error = max(found.errors[found.given].mean(), _AS_GOOD) if found.given.any() else np.inf
            error *= len(rows) / max(found.given.sum(), 1) if found.given.mean() < 0.5 else 1
        if len(rows):
            offers.append(((error, not own.has_covariances, len(rows)), rows, label))
    if not offers:
        raise InputError("No row lies between the start and the end. Widen them, or give a step.")
    _, rows, label = min(offers, key=lambda offer: offer[0])
    return rows, f"the rows of {label}"


def _sampled(label: str, orbit: ComparedOrbit, instants: Ints) -> Samples:
    with located(label):
        found = orbit.sample(instants)
    for message in found.warnings:
        warn(f"{label}: {message}")
    return found


def _span_as_scenario(name: str, instants: Ints) -> Scenario:
    """A comparison has no models. Its manifest holds a scenario of only a name and the span."""
    duration = min(max(float(time.since(int(instants[0]), instants[-1])), _STEP), 1e9)
    step = max(_STEP, 10 * duration / MOST_SAMPLES)
    start = time.format_time(int(instants[0]))
    return Scenario(name=name, time={"start": start, "duration": duration, "step": step}, forces={})


def compare(
    a: Any,
    b: Any,
    *,
    start: Any = None,
    end: Any = None,
    step: Any = None,
    object: str | int | None = None,
    object_a: str | int | None = None,
    object_b: str | int | None = None,
    frame: str | None = None,
    frame_a: str | None = None,
    frame_b: str | None = None,
    epoch: Any = None,
    columns: Sequence[str] | str | None = None,
    scenario: Scenario | None = None,
    models: Iterable[UserModel] = (),
) -> Comparison:
    """A minus B, on the radial, transverse and normal axes of B, with the covariances that they have.

    Args:
        a, b: an ephemeris file, a TLE or an OMM, an estimate.json, or a folder of results; or an `Ephemeris`,
            `Truth`, `Prediction`, `Estimate`, `FittedOrbit`, DataFrame or `Satrec`.
        start, end: UTC, or the time after the epoch. By default the comparison covers what the tables share.
        step: compare at this spacing, and not at the rows of a table.
        object, frame: as for `read_ephemeris`, for both. Those that end in `_a` and `_b` serve one.
        epoch: the time from which `t_s` counts, in the result and in a table with no dates; by default A's.
        columns: names for a table with no header.
        scenario: its Earth turns Earth-fixed states, and its forces serve a fit that states none.
        models: the forces in Python that a saved fit was made with.
    """
    spacing = positive_argument(step, "s", "step")
    orientation = None if scenario is None else with_options(scenario, {}).orientation
    unstored = Unstored(scenario, listed(models))
    with collect_warnings() as warnings:
        inputs = []
        for label, given, own_object, own_frame in (("A", a, object_a, frame_a), ("B", b, object_b, frame_b)):
            options = read_options(
                object=object if own_object is None else own_object,
                frame=own_frame or frame,
                epoch=epoch,
                columns=columns,
                step=min(spacing or _STEP, _STEP),
                orientation=orientation,
            )
            with located(label):
                inputs.append(orbit_input(given, options, unstored))
        with located("A"):
            one = inputs[0].beside(inputs[1].orbit)
        with located("B"):
            other = inputs[1].beside(one)
        origin = options.epoch
        if origin is None:
            origin = other.epoch if isinstance(one, ComparedElements) else one.epoch
        begin, finish = (
            None if given is None else int(time.after(origin, one_time(origin, given, name)))
            for name, given in (("start", start), ("end", end))
        )
        if begin is not None and finish is not None and finish < begin:
            raise InputError("The end lies before the start. Swap the two.")
        first, last = _window(one, other, begin, finish)
        if spacing or (one.rows is None and other.rows is None):
            instants = time.after(first, regular_times(0.0, (last - first) / time.SECOND, spacing or _STEP))
            instants, times = instants.clip(first, last), f"every {spacing or _STEP:g} s"
        else:
            instants, times = _own_rows(one, other, first, last)
        found = _sampled("A", one, instants), _sampled("B", other, instants)
        if not (both := found[0].given & found[1].given).any():
            causes = " ".join(message for side in found for message in side.warnings)
            raise InputError(f"There is no time at which both have a state: {_spans(one, other)}. {causes}")
        instants = instants[both]
        table = pd.DataFrame(
            {
                "time": time.format_times(instants),
                "t_s": time.since(origin, instants),
                **difference_columns(found[0].take(both), found[1].take(both)),
            }
        )
        sides = [
            Side(str(each.files[0]) if each.files else orbit.name, orbit.describe())
            for each, orbit in zip(inputs, (one, other), strict=True)
        ]
        return Comparison(
            _span_as_scenario(one.name.strip() or other.name.strip() or "orbit", instants),
            table,
            (sides[0], sides[1]),
            times,
            tuple(warnings),
            inputs[0].files + inputs[1].files,
        )
