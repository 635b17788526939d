"""Reading CCSDS Tracking Data Messages (503.0-B-2), in KVN or XML. `tdm_writer` writes them.

The standard leaves it to the two parties whether a two-way range is the round trip or half of it, and its
own examples differ. A comment in our files says which; for others the caller can, or a warning says what
was assumed.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from simkit.core.constants import DAY, SPEED_OF_LIGHT
from simkit.core.errors import InputError, located, warn
from simkit.core.text import Source, number
from simkit.core.units import parse_unit
from simkit.environment.time import SECOND
from simkit.formats import names, times
from simkit.formats.ccsds import parsing
from simkit.formats.options import ReadOptions
from simkit.formats.rows import Row, gather, radec_to_gcrf
from simkit.measurements.observables import TYPE_UNITS
from simkit.measurements.observations import Observations

HALF_TRIP_NOTE = "Two-way RANGE and DOPPLER values are HALF the round trip"
ANGLE_TYPES = {"AZEL": ("azimuth", "elevation"), "RADEC": ("right_ascension", "declination")}
_SIGMA_NOTE = re.compile(r"Sigma of (\w+): (\d\S*) (\S+)")
_TO_END_OF_COUNT = {"START": 1.0, "MIDDLE": 0.5, "END": 0.0}
_RANGE_UNITS = {"KM": 1e3, "S": SPEED_OF_LIGHT}
_FARTHEST = 2e9  # m, beyond the Earth's Hill sphere


class _Datum(NamedTuple):
    time: int
    value: float


class _Unusable(Exception):
    """Data that are valid but that we do not model. The text completes "skipped 5 RANGE ..."."""


def recognises(source: Source) -> bool:
    """Whether the file is a TDM."""
    return parsing.kind(source) == "TDM"


def _records(segment: parsing.Segment) -> Iterator[tuple[parsing.Item, str, str]]:
    """Each data item with its written time and value."""
    epoch = None  # stays None in KVN, where each line has its own
    for item in segment.data:
        if item.key in ("RECORD_START", "EPOCH"):
            epoch = item.value
        elif epoch is not None:
            yield item, epoch, item.value
        elif item.key and len(fields := item.value.rsplit(None, 1)) == 2:
            yield item, fields[0], fields[1]
        else:
            raise InputError(
                f"{segment.source.at(item.line)}: expected KEYWORD = time value. Check the line."
            )


def _data(segment: parsing.Segment) -> dict[str, list[_Datum]]:
    records, source = list(_records(segment)), segment.source
    written = [record[1] for record in records]
    instants = times.parse_column(written, segment.scale, lambda row: source.at(records[row][0].line))
    data = defaultdict(list)
    for (item, _, value), instant in zip(records, instants.tolist(), strict=True):
        try:
            data[item.key].append(_Datum(instant, number(value)))
        except InputError as error:
            raise InputError(f"{source.at(item.line)}: {error}") from None
    return dict(data)


class _Link:
    """One segment: who measured, along which path, and how its numbers become ours."""

    def __init__(self, segment: parsing.Segment, data: dict[str, list[_Datum]], options: ReadOptions) -> None:
        self.segment, self.data, self.options = segment, data, options
        if segment.word("MODE", "SEQUENTIAL") != "SEQUENTIAL":
            raise _Unusable(f"in MODE {segment.word('MODE')}")
        self.stops = segment.text("PATH", "").replace(" ", "").split(",")
        if self.stops == [""]:
            raise _Unusable("with no PATH to tell the site from the satellite")
        self.two_way = len(self.stops) == 3 and self.stops[0] == self.stops[2]
        if len(self.stops) != 2 and not self.two_way:
            raise _Unusable(f"on the three-way or relay PATH {','.join(self.stops)}")
        full = names.from_notes(segment.comments)
        satellite, site = (segment.text(f"PARTICIPANT_{stop}") for stop in self.stops[-2:])
        self.site, self.object = full.get(site, site), full.get(satellite, satellite)
        self.sigmas = {}
        for comment in segment.comments:
            if (note := _SIGMA_NOTE.fullmatch(comment)) and TYPE_UNITS.get(note[1]) == note[3]:
                with located(segment.at()):
                    self.sigmas[note[1]] = number(note[2]) * parse_unit(note[3]).factor
        self.flights: dict[int, float] | None = None  # seconds from each transmit tag to reception
        if self._choice("TIMETAG_REF", "RECEIVE", "TRANSMIT") == "TRANSMIT":
            self.flights = {}

    def _choice(self, key: str, *allowed: str) -> str:
        if (word := self.segment.word(key, allowed[0])) not in allowed:
            raise InputError(f"{self.segment.at(key)}: {key} must be one of {', '.join(allowed)}.")
        return word

    def _warn(self, message: str) -> None:
        warn(f"{self.segment.source.name}: {message}")

    def _correction(self, name: str) -> float:
        """What must still be added to the values."""
        correction = self.segment.number(f"CORRECTION_{name}", 0.0)
        if not correction or self._choice("CORRECTIONS_APPLIED", "NO", "YES") == "YES":
            return 0.0
        if not self.segment.text("CORRECTIONS_APPLIED", ""):
            self._warn(f"CORRECTIONS_APPLIED is missing; took it to be NO and added CORRECTION_{name}.")
        return correction

    def _share(self, key: str, usual: str) -> float:
        """The factor that makes a value half the round trip."""
        if not self.two_way:
            return 1.0
        stated = self.options.round_trip or ("half" if HALF_TRIP_NOTE in self.segment.comments else None)
        if stated is None:
            self._warn(
                f"a TDM does not say whether two-way {key} is half the round trip or all of it; took it as "
                f"{usual!r}. If its maker says otherwise, give `round_trip`."
            )
        return 0.5 if (stated or usual) == "full" else 1.0

    def _row(self, instant: int, kind: str, value: float, count: float = math.nan) -> Row:
        if self.flights is not None:
            if instant not in self.flights:
                raise _Unusable("tagged at transmission, with no range to give the time of reception")
            instant += round(self.flights[instant] * SECOND)
        if count > 0:
            if (reference := self.segment.word("INTEGRATION_REF", "")) not in _TO_END_OF_COUNT:
                raise _Unusable("with no INTEGRATION_REF to place the count interval")
            instant += round(_TO_END_OF_COUNT[reference] * count * SECOND)
        path = "two-way" if self.two_way and TYPE_UNITS[kind] != "deg" else "one-way"
        sigma = self.sigmas.get(kind, math.nan)
        return Row(instant, self.site, kind, value, sigma, self.object, path, count_interval_s=count)

    def _count(self) -> float:
        count = self.segment.number("INTEGRATION_INTERVAL", 0.0, "s")
        if not 0 <= count <= DAY:
            raise InputError(f"{self.segment.at('INTEGRATION_INTERVAL')}: give from 0 to 86400 seconds.")
        return count if count > 0 else math.nan

    def ranges(self, key: str) -> list[Row]:
        unit = self.segment.word("RANGE_UNITS", "KM")
        if unit not in _RANGE_UNITS:
            raise _Unusable(f"in RANGE_UNITS {unit}, whose length the file does not define")
        if 0 < (modulus := self.segment.number("RANGE_MODULUS", 0.0)) * _RANGE_UNITS[unit] < _FARTHEST / 2:
            raise _Unusable(f"that are ambiguous by a RANGE_MODULUS of {modulus:g} {unit.lower()}")
        factor = _RANGE_UNITS[unit] * self._share(key, "full" if unit == "S" else "half")
        correction = self._correction("RANGE")
        values = [(datum.value + correction) * factor for datum in self.data[key]]
        if max(map(abs, values)) > _FARTHEST:
            raise _Unusable(f"that lie beyond any Earth orbit in RANGE_UNITS {unit.lower()}")
        ranges = list(zip((datum.time for datum in self.data[key]), values, strict=True))
        if self.flights is not None:
            self.flights = {tag: value * (1 + self.two_way) / SPEED_OF_LIGHT for tag, value in ranges}
        delays = [name for name in self.segment.meta if re.fullmatch(r"(TRANSMIT|RECEIVE)_DELAY_\d", name)]
        if delay := sum(self.segment.number(name, 0.0, "s") for name in delays):
            self._warn(
                f"the equipment delays of {self.site}, {delay * SPEED_OF_LIGHT:.6g} m of path, were not "
                "taken off the ranges. If its maker has not done so, estimate a range bias."
            )
        return [self._row(tag, "range", value) for tag, value in ranges]

    def rates(self, key: str) -> list[Row]:
        count = self._count() if key == "DOPPLER_INTEGRATED" else math.nan
        if key == "DOPPLER_INTEGRATED" and math.isnan(count):
            raise _Unusable("with no INTEGRATION_INTERVAL")
        factor, correction = 1e3 * self._share("DOPPLER", "half"), self._correction("DOPPLER")
        return [
            self._row(d.time, "range_rate", (d.value + correction) * factor, count) for d in self.data[key]
        ]

    def _transmitted(self) -> float:
        sender = self.stops[0]
        sent = {datum.value for datum in self.data.get(f"TRANSMIT_FREQ_{sender}", ())}
        if len(sent) > 1 or any(datum.value for datum in self.data.get(f"TRANSMIT_FREQ_RATE_{sender}", ())):
            raise _Unusable("from a ramped or changing transmitter")
        frequency = sent.pop() + self._correction("TRANSMIT") if sent else self.options.frequency
        if frequency is None or frequency <= 0:
            raise _Unusable("with no TRANSMIT_FREQ (give `frequency`)")
        return frequency

    def _turnaround(self) -> float:
        above, below = (
            self.segment.number(f"TURNAROUND_{part}", 0.0) for part in ("NUMERATOR", "DENOMINATOR")
        )
        ratio = above / below if above > 0 and below > 0 else self.options.turnaround_ratio
        if ratio:
            return ratio
        raise _Unusable("with no turnaround ratio (give `turnaround_ratio`)")

    def frequencies(self, key: str) -> list[Row]:
        if key not in ("RECEIVE_FREQ", f"RECEIVE_FREQ_{self.stops[-1]}"):
            raise _Unusable("of a participant that does not end the PATH")
        frequency, ratio = self._transmitted(), self._turnaround() if self.two_way else math.nan
        nominal = frequency * ratio if self.two_way else frequency
        offset = self.segment.number("FREQ_OFFSET", 0.0, "Hz") - nominal + self._correction("RECEIVE")
        if any(abs(datum.value + offset) > 1e-3 * nominal for datum in self.data[key]):
            raise _Unusable(f"too far from the nominal {nominal:.10g} Hz to be a Doppler shift")
        count = self._count()
        rows = (self._row(datum.time, "doppler", datum.value + offset, count) for datum in self.data[key])
        return [row._replace(frequency_hz=frequency, turnaround_ratio=ratio) for row in rows]

    def _angle(self, key: str) -> list[tuple[int, float]]:
        correction = self._correction(key)
        if any(abs(datum.value) > 360 for datum in self.data.get(key, ())):
            raise _Unusable("outside the -180 to 360 deg that the standard allows")
        return [(datum.time, math.radians(datum.value + correction)) for datum in self.data.get(key, ())]

    def angles(self, key: str) -> list[Row]:
        if (geometry := self.segment.word("ANGLE_TYPE", "(none)")) not in ANGLE_TYPES:
            raise _Unusable(f"of ANGLE_TYPE {geometry}")
        if self._correction("ABERRATION_YEARLY") or self._correction("ABERRATION_DIURNAL"):
            raise _Unusable("with an aberration correction that is not applied and has no stated direction")
        which, angles = int(key[-1]) - 1, self._angle(key)
        stated = self.segment.word("REFERENCE_FRAME", "(none)") if geometry == "RADEC" else "GCRF"
        if (frame := parsing.frame_name(stated)) is None:
            raise _Unusable(f"in REFERENCE_FRAME {stated}")
        if frame != "GCRF":
            first, second = (sorted(self._angle(f"ANGLE_{n}"), key=lambda pair: pair[0]) for n in (1, 2))
            if (tags := [tag for tag, _ in first]) != [tag for tag, _ in second]:
                raise _Unusable(f"that are not all in pairs, as turning them from {stated} to GCRF needs")
            ascension, declination = (np.array([value for _, value in angle]) for angle in (first, second))
            turned = radec_to_gcrf(frame, np.array(tags), ascension, declination, self.options.orientation)
            angles = list(zip(tags, turned[which].tolist(), strict=True))
        return [self._row(tag, ANGLE_TYPES[geometry][which], value) for tag, value in angles]


def _converter(key: str) -> Callable[[_Link, str], list[Row]] | None:
    if key in ("DOPPLER_INSTANTANEOUS", "DOPPLER_INTEGRATED"):
        return _Link.rates
    if key.startswith("RECEIVE_FREQ"):
        return _Link.frequencies
    return {"RANGE": _Link.ranges, "ANGLE_1": _Link.angles, "ANGLE_2": _Link.angles}.get(key)


def read(source: Source, options: ReadOptions) -> Observations:
    """The range, range rate, Doppler and angles in a TDM. A warning lists everything else."""
    rows: list[Row] = []
    skipped: Counter[str] = Counter()
    for segment in parsing.segments(source, "TDM"):
        data, link = _data(segment), None
        for key in sorted(data, key=lambda key: key != "RANGE"):  # ranges give the others their light time
            if convert := _converter(key):
                try:
                    link = link or _Link(segment, data, options)
                    rows += convert(link, key)
                except _Unusable as reason:
                    skipped[f"{key} {reason}"] += len(data[key])
            elif not key.startswith("TRANSMIT_FREQ"):
                skipped[f"{key} (not modelled)"] += len(data[key])
    return gather(source, rows, skipped)
