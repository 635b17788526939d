"""Reading CCSDS Tracking Data Messages (503.0-B-2), in KVN or XML. `tdm_writer` writes them.

The standard leaves it to the two parties whether a two-way range is the round trip or half of it, and its
own examples differ. A comment in our files says which; for others the caller can, or a warning says what
was assumed.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from simkit.core.constants import DAY, SPEED_OF_LIGHT
from simkit.core.errors import InputError, located, warn
from simkit.core.text import Source, number
from simkit.core.units import parse_unit
from simkit.environment.time import SECOND
from simkit.formats import names, times
from simkit.formats.ccsds import parsing, tdm_keywords
from simkit.formats.ccsds.tdm_carrier import Carrier, Statement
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
_USUAL_REACH = 4.5e8  # m, beyond the Moon: how far a satellite may be, where no range says
_LARGEST_SHIFT = 1e-3  # of the nominal frequency
_ROUNDING = 1e-15  # of a FREQ_OFFSET that is the nominal frequency, written to 16 digits
_TRANSMITTED = re.compile(r"TRANSMIT_FREQ(_RATE)?_(\d)")


class _Datum(NamedTuple):
    time: int
    value: float


class _Transmission(NamedTuple):
    """What one segment says of the frequency that one participant sends."""

    segment: parsing.Segment
    sender: str
    participants: set[str]
    statements: list[Statement]
    apart: bool  # the segment has no received frequencies, so these are for others (503.0-B-2, 3.4.16)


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


def _choice(segment: parsing.Segment, key: str, *allowed: str) -> str:
    if (word := segment.word(key, allowed[0])) not in allowed:
        raise InputError(f"{segment.at(key)}: {key} must be one of {', '.join(allowed)}.")
    return word


def _unapplied(segment: parsing.Segment, name: str) -> float:
    correction = segment.number(f"CORRECTION_{name}", 0.0)
    return correction if correction and _choice(segment, "CORRECTIONS_APPLIED", "NO", "YES") == "NO" else 0.0


def _correction(segment: parsing.Segment, name: str) -> float:
    """What must still be added to the values."""
    correction = _unapplied(segment, name)
    if correction and not segment.text("CORRECTIONS_APPLIED", ""):
        warn(
            f"{segment.source.name}: CORRECTIONS_APPLIED is missing; took it to be NO and added "
            f"CORRECTION_{name}."
        )
    return correction


def _transmissions(segment: parsing.Segment, data: dict[str, list[_Datum]]) -> Iterator[_Transmission]:
    full = names.from_notes(segment.comments)
    written = {stop: segment.text(f"PARTICIPANT_{stop}", "") for stop in "12345"}
    named = {stop: full.get(name, name) for stop, name in written.items() if name}
    by_sender: dict[str, list[Statement]] = defaultdict(list)
    for key, stated in data.items():
        if (match := _TRANSMITTED.fullmatch(key)) and match[2] in named:
            is_rate = bool(match[1])
            added = 0.0 if is_rate else _correction(segment, "TRANSMIT")
            by_sender[named[match[2]]] += [Statement(d.time, d.value + added, is_rate) for d in stated]
    apart = not any(key.startswith("RECEIVE_FREQ") for key in data)
    for sender, statements in by_sender.items():
        yield _Transmission(segment, sender, set(named.values()), statements, apart)


class _Link:
    """One segment: who measured, along which path, and how its numbers become ours.

    `transmissions` are those of the whole file. `skipped` counts single rows that cannot be used.
    """

    def __init__(
        self,
        segment: parsing.Segment,
        data: dict[str, list[_Datum]],
        options: ReadOptions,
        transmissions: Sequence[_Transmission],
        skipped: Counter[str],
    ) -> None:
        self.segment, self.data, self.options = segment, data, options
        self.transmissions, self.skipped = transmissions, skipped
        self.reach = _USUAL_REACH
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
        if _choice(segment, "TIMETAG_REF", "RECEIVE", "TRANSMIT") == "TRANSMIT":
            self.flights = {}

    def _warn(self, message: str) -> None:
        warn(f"{self.segment.source.name}: {message}")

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
        correction = _correction(self.segment, "RANGE")
        values = [(datum.value + correction) * factor for datum in self.data[key]]
        if max(map(abs, values)) > _FARTHEST:
            raise _Unusable(f"that lie beyond any Earth orbit in RANGE_UNITS {unit.lower()}")
        self.reach = max(map(abs, values))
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
        factor, correction = 1e3 * self._share("DOPPLER", "half"), _correction(self.segment, "DOPPLER")
        return [
            self._row(d.time, "range_rate", (d.value + correction) * factor, count) for d in self.data[key]
        ]

    def _may_feed(self, other: _Transmission, carrier: float) -> bool:
        """Whether another segment's transmitter is this link's, which sends near the frequency `carrier`."""
        if self.two_way and len(other.participants) > 1 and self.object not in other.participants:
            return False
        stated = [statement.value for statement in other.statements if not statement.is_rate]
        return not stated or not all(abs(value - carrier) > _LARGEST_SHIFT * value for value in stated)

    def _carrier(self, near: float) -> tuple[Carrier, float | None]:
        """The frequencies that the file states for this link, and the one that holds before them all."""
        sender, given = self.site if self.two_way else self.object, self.options.frequency
        sent = [each for each in self.transmissions if each.sender == sender]
        own = [statement for each in sent if each.segment is self.segment for statement in each.statements]
        others = [each for each in sent if each.segment is not self.segment and self._may_feed(each, near)]
        carrier = Carrier([*own, *(s for each in others if each.apart for s in each.statements)])
        if own and carrier.times:
            return carrier, carrier.constant
        if carrier.times:
            if given and given not in carrier.frequencies:
                self._warn(f"the TRANSMIT_FREQ that it states for {sender} is used in place of `frequency`.")
            return carrier, given
        if not given and (given := Carrier(s for each in others for s in each.statements).constant):
            self._warn(
                f"a segment has no TRANSMIT_FREQ, so it takes the {given:.12g} Hz that another states for "
                f"{sender}. If that is wrong, give `frequency`."
            )
        if not given:
            raise _Unusable("with no TRANSMIT_FREQ (give `frequency`)")
        return carrier, given

    def _turnaround(self) -> float:
        """NaN if nothing states it."""
        above, below = (
            self.segment.number(f"TURNAROUND_{part}", 0.0) for part in ("NUMERATOR", "DENOMINATOR")
        )
        return above / below if above > 0 and below > 0 else self.options.turnaround_ratio or math.nan

    def frequencies(self, key: str) -> list[Row]:
        if key not in ("RECEIVE_FREQ", f"RECEIVE_FREQ_{self.stops[-1]}"):
            raise _Unusable("of a participant that does not end the PATH")
        count = self._count()
        offset = self.segment.number("FREQ_OFFSET", 0.0, "Hz")
        correction = _correction(self.segment, "RECEIVE")
        ratio = self._turnaround() if self.two_way else math.nan
        scale = ratio if self.two_way else 1.0
        typical = float(np.median([datum.value for datum in self.data[key]])) + offset
        carrier, earlier = self._carrier(typical / scale)
        # A row's signal left the transmitter within this time before the row's tag.
        lead = self.reach * (1 + self.two_way) / SPEED_OF_LIGHT + (count if count > 0 else 0.0)
        rows = []
        unusable: Counter[str] = Counter()
        for datum in self.data[key]:
            row = self._row(datum.time, "doppler", datum.value, count)
            stated = carrier.throughout(row.time - round(lead * SECOND), row.time)
            if (frequency := earlier if stated is None else stated) is None:
                unusable[f"{key} from before the first TRANSMIT_FREQ"] += 1
            elif math.isnan(frequency):
                unusable[f"{key} from a ramped or changing transmitter"] += 1
            elif math.isnan(scale):
                raise _Unusable("with no turnaround ratio (give `turnaround_ratio`)")
            else:
                nominal = frequency * scale
                excess = 0.0 if math.isclose(offset, nominal, rel_tol=_ROUNDING) else offset - nominal
                shift = datum.value + (excess + correction)
                if not abs(shift) < _LARGEST_SHIFT * nominal:
                    raise _Unusable(f"too far from the nominal {nominal:.10g} Hz to be a Doppler shift")
                rows.append(row._replace(value=shift, frequency_hz=frequency, turnaround_ratio=ratio))
        self.skipped.update(unusable)
        return rows

    def _angle(self, key: str) -> list[tuple[int, float]]:
        correction = _correction(self.segment, key)
        if any(abs(datum.value) > 360 for datum in self.data.get(key, ())):
            raise _Unusable("outside the -180 to 360 deg that the standard allows")
        return [(datum.time, math.radians(datum.value + correction)) for datum in self.data.get(key, ())]

    def angles(self, key: str) -> list[Row]:
        if (geometry := self.segment.word("ANGLE_TYPE", "(none)")) not in ANGLE_TYPES:
            raise _Unusable(f"of ANGLE_TYPE {geometry}")
        if _unapplied(self.segment, "ABERRATION_DIURNAL"):
            raise _Unusable("with a CORRECTION_ABERRATION_DIURNAL that is not applied and has no direction")
        if _unapplied(self.segment, "ABERRATION_YEARLY"):
            remedy = ' (remove that line, and set aberration = "annual" in [[tracking]])'
            raise _Unusable(
                "with a CORRECTION_ABERRATION_YEARLY that is not applied and has no direction"
                + (remedy if geometry == "RADEC" else "")
            )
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
    segments = [(segment, _data(segment)) for segment in tdm_keywords.segments(source)]
    transmissions = [each for segment, data in segments for each in _transmissions(segment, data)]
    for segment, data in segments:
        link = None
        for key in sorted(data, key=lambda key: key != "RANGE"):  # ranges give the others their light time
            if convert := _converter(key):
                try:
                    link = link or _Link(segment, data, options, transmissions, skipped)
                    rows += convert(link, key)
                except _Unusable as reason:
                    skipped[f"{key} {reason}"] += len(data[key])
            elif not _TRANSMITTED.fullmatch(key):
                skipped[f"{key} (not modelled)"] += len(data[key])
    return gather(source, rows, skipped)
