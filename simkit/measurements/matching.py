"""Matching the rows of an observation table to a scenario's sites and [[tracking]] tables."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError, suggest, warn
from simkit.core.parameters import EARTH, Owner
from simkit.core.units import parse_unit
from simkit.environment import time
from simkit.measurements.corrections import link_of
from simkit.measurements.observable import Component, Observable
from simkit.measurements.observables import COMPONENTS, OBSERVABLE_OF, OBSERVABLES
from simkit.measurements.observations import Observations
from simkit.measurements.series import Link, Series
from simkit.measurements.sites import Network
from simkit.measurements.tracking import Tracking

_OF_ITS_OWN_SITES = ("troposphere", "tec", "transponder_delay", "count_interval", "aberration")
_LARGEST_SHIFT = 1e-2  # of the carrier: 1500 km/s, even two-way


def observers_of(tracking: Tracking, network: Network) -> list[Owner]:
    """Those that make a measurement."""
    if not tracking.observable.from_site:
        return [EARTH]
    names = (site.name for site in network.sites)
    return [Owner("site", name) for name in names if tracking.sites is None or name in tracking.sites]


def scheduled_series(entry: Tracking, observer: Owner, network: Network, t: Floats) -> list[Series]:
    """The series that a [[tracking]] table makes at these times. They have no rows yet."""
    link, unplaced = link_of(observer, entry, entry.chosen_path, network), np.zeros(0, np.int64)
    numbers = entry.frequency or np.nan, entry.turnaround_ratio, entry.count_interval
    return [Series(link, part, entry, unplaced, t, *numbers) for part in entry.observable.components]


def empty_series(entries: Sequence[Tracking], network: Network) -> Iterator[Series]:
    """Every series that these tables can make, with no samples."""
    for entry in entries:
        for observer in observers_of(entry, network):
            yield from scheduled_series(entry, observer, network, np.zeros(0))


def plain_name(text: str) -> str:
    """What is left of a site's name in a format that has no room for spaces or letter case."""
    return " ".join(text.replace("_", " ").casefold().split())


def _find_site(name: str, network: Network) -> Owner:
    names = [site.name for site in network.sites]
    if name in names:
        return Owner("site", name)
    alike = [other for other in names if not name or plain_name(other) == plain_name(name)]
    if len(alike) == 1:
        return Owner("site", alike[0])
    if not name:
        raise InputError(
            f"The observations name no site, and the scenario has {len(names)}. Add a site column."
        )
    raise InputError(
        f"The observations come from a site {name!r} that [[sites]] lacks. {suggest(name, names)}"
    )


def _find_tracking(
    entries: Sequence[Tracking], network: Network, site: Owner, kind: str, path: str
) -> Tracking | None:
    """The table of this type that best fits the site, and then the path.

    A table of other sites says only how the type is measured, and nothing of what their signals met.
    """
    found = max(
        (entry for entry in entries if entry.type == kind),
        key=lambda entry: (site in observers_of(entry, network), entry.chosen_path == path),
        default=None,
    )
    if found is None or site in observers_of(found, network):
        return found
    if left := [key for key in _OF_ITS_OWN_SITES if getattr(found, key)]:
        warn(
            f"No [[tracking]] table for {kind} names {site.name!r}, so its rows are fitted with no "
            f"{', '.join(left)}. Add the site to a table if it has them."
        )
    return found.model_copy(update={key: Tracking.model_fields[key].default for key in left})


def _label(observations: Observations, name: str, rows: Ints, fallback: float | None) -> Any:
    """A link's number for these rows: the file's where it states one, else the scenario's."""
    if name not in observations.labels:
        return fallback
    column = np.asarray(observations.labels[name][rows], np.float64)
    stated = ~np.isnan(column)
    if (column[stated] <= 0).any() or np.isinf(column).any():
        raise InputError(f"The observations have a {name} that is not a positive number.")
    return np.where(stated, column, np.nan if fallback is None else fallback) if stated.any() else fallback


def _groups(observations: Observations) -> Iterator[tuple[str, str, str, Ints]]:
    """Rows that share a site, a type, a stated path, and whether they state a count interval."""
    paths = pd.Categorical(observations.labels.get("path", np.full(len(observations), "")))
    counted = ~np.isnan(np.asarray(observations.labels.get("count_interval_s", np.nan), np.float64))
    codes = (
        observations.sites.codes.astype(np.int64) * len(observations.types.categories)
        + observations.types.codes
    )
    codes = (codes * (len(paths.categories) + 1) + paths.codes) * 2 + counted
    order = np.argsort(codes, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        path = paths[rows[0]] if paths.codes[rows[0]] >= 0 else ""
        yield observations.sites[rows[0]], observations.types[rows[0]], path, rows


def _series(
    observations: Observations,
    epoch: int,
    link: Link,
    component: Component,
    tracking: Tracking,
    path: str,
    rows: Ints,
) -> Series:
    if path and path not in tracking.observable.paths:
        raise InputError(
            f"{component.name} cannot have the path {path!r}. {suggest(path, tracking.observable.paths)}"
        )
    if path and tracking.path and path != tracking.path:
        warn(
            f"The file's {component.name} is {path}, but is fitted as {tracking.path}, as [[tracking]] says."
        )
    frequency = _label(observations, "frequency_hz", rows, tracking.frequency or np.nan)
    if component.is_frequency and np.isnan(frequency).any():
        raise InputError("Doppler needs its carrier. Add a [[tracking]] table for it, with 'frequency'.")
    ratio = _label(observations, "turnaround_ratio", rows, tracking.turnaround_ratio)
    if component.is_frequency and (abs(observations.values[rows]) > _LARGEST_SHIFT * frequency * ratio).any():
        raise InputError(
            f"A Doppler shift of {abs(observations.values[rows]).max():.9g} Hz is too large for its carrier. "
            "If these are received frequencies, name their column received_frequency_hz."
        )
    counted = component.sensitive_as == "rate"
    if (
        counted
        and path
        and tracking.count_interval
        and _label(observations, "count_interval_s", rows, None) is None
    ):
        warn(
            f"The file gives its {component.name} no count interval, but it is fitted with one of "
            f"{tracking.count_interval:g} s, as [[tracking]] says. If it is instantaneous, remove that key."
        )
    return Series(
        link,
        component,
        tracking,
        rows,
        time.since(epoch, observations.times[rows]),
        frequency,
        ratio,
        _label(observations, "count_interval_s", rows, tracking.count_interval) if counted else None,
    )


def _in_python(name: str, observations: Observations, entries: Sequence[Tracking]) -> Observable:
    """The observable of a type that is not built in."""
    found = next((entry.observable for entry in entries if entry.type == name), None)
    if found is None:
        raise InputError(
            f"The observations hold {name!r}, an observable in Python. Give the scenario that model and a "
            "[[tracking]] table of its type, or leave it out with estimate.types."
        )
    if parse_unit(unit := found.components[0].unit) != parse_unit(observations.units[name]):
        raise InputError(
            f"The observations of {name!r} are in {observations.units[name]!r}, and the model of that name "
            f"is in {unit!r}. Give the model that they were made with."
        )
    return found


def match(
    observations: Observations, epoch: int, network: Network, entries: Sequence[Tracking]
) -> tuple[list[Series], Floats]:
    """The series of a table, and each row's sigma. Types that a site has no rows of get empty series."""
    found, sigmas = [], observations.sigmas.copy()
    for name, scalar, path, rows in _groups(observations):
        kind = OBSERVABLE_OF.get(scalar, scalar)
        observable = OBSERVABLES.get(kind) or _in_python(kind, observations, entries)
        component = COMPONENTS.get(scalar) or observable.components[0]
        site = _find_site(name, network) if observable.from_site else EARTH
        tracking = _find_tracking(entries, network, site, kind, path)
        if tracking is None:
            tracking = Tracking.model_construct(type=kind)
            if not path and len(tracking.observable.paths) > 1:
                warn(f"Neither the file nor [[tracking]] gives {kind} a path; took {tracking.chosen_path}.")
        link = link_of(site, tracking, tracking.path or path or tracking.chosen_path, network)
        series = _series(observations, epoch, link, component, tracking, path, rows)
        unknown = rows[np.isnan(sigmas[rows])]
        if len(unknown):
            if (sigma := series.setting("sigma")) is None:
                raise InputError(
                    f"The {component.name} rows have no sigma. Add a sigma column, or a "
                    f'[[tracking]] table with type = "{kind}" and a sigma.'
                )
            sigmas[unknown] = sigma
        found.append(series)
    present = {(series.link.observer, series.component) for series in found}
    found += [
        each for each in empty_series(entries, network) if (each.link.observer, each.component) not in present
    ]
    order = [*COMPONENTS, *(entry.type for entry in entries)]
    found.sort(key=lambda series: (network.index[series.link.observer], order.index(series.component.name)))
    return found, sigmas
