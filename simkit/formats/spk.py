"""SPICE SPK files, through spiceypy, without touching its pool of loaded kernels.

SPICE's frame J2000 has the axes of the ICRF, so about the Earth it is GCRF. Its ephemeris time is TT plus a
one-term series that differs from the full TDB by up to 40 microseconds, or 0.3 m in low orbit. That series
is used here, so that `str2et` of a UTC time finds the state of that time.
"""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simkit.core import limits
from simkit.core.arrays import Floats, Ints
from simkit.core.constants import EARTH_MU
from simkit.core.errors import InputError, warn
from simkit.core.files import replacing
from simkit.core.text import Source
from simkit.dynamics.ephemeris import Ephemeris
from simkit.environment import time
from simkit.environment.bodies import EARTH_ID, SPICE_LOCK
from simkit.formats import names, states
from simkit.formats.options import ReadOptions, WriteOptions, choose_object
from simkit.formats.spk_fit import best_scheme

TOLERANCE = 1e-3  # m
_J2000 = 43_200 * time.SECOND - 32_184_000_000  # noon TT on 2000-01-01
_STATE_TABLES = (9, 13)  # the segment types that store states at times of their own
_MOST_SEGMENTS = 100_000
_MARGIN = 2  # float spacings by which a segment's ends move out, so that no rounding of them falls outside


class _Segment(NamedTuple):
    body: int
    centre: int
    frame: int
    type: int
    begin: int
    end: int
    first: float
    last: float
    label: str
    descriptor: Any


def _et_minus_tt(seconds: Floats) -> Floats:
    """The DELTET series of NAIF's leap-seconds kernel."""
    anomaly = 6.239996 + 1.99096871e-7 * seconds
    return 1.657e-3 * np.sin(anomaly + 1.671e-2 * np.sin(anomaly))


def _ahead(ets: Floats, instants: Ints) -> Floats:
    """Seconds by which ephemeris times are ahead of instants near them, without a float's rounding."""
    whole, part = np.divmod(instants - _J2000, time.SECOND)
    return np.asarray((ets - whole) - part / time.SECOND - _et_minus_tt(ets))


def _slide(vectors: Floats, seconds: Floats) -> Floats:
    """States a fraction of a microsecond later: a float time is 0.1 microseconds coarse, which is 1 mm."""
    radii = np.maximum(np.linalg.norm(vectors[:, :3], axis=1, keepdims=True), 1e6)
    rates = np.hstack([vectors[:, 3:], -EARTH_MU * vectors[:, :3] / radii**3])
    return np.asarray(vectors + rates * seconds[:, None])


def _per_et_second(ets: Floats) -> Floats:
    """Factors (n, 6) that make velocities per second of ephemeris time.

    They differ from 1 by 3e-10, which a Hermite polynomial would turn into a centimetre near its ends.
    """
    factors = np.ones((len(ets), 6))
    factors[:, 3:] -= ((_et_minus_tt(ets + 1000) - _et_minus_tt(ets - 1000)) / 2000)[:, None]
    return factors


def _resolution(ets: Floats) -> Floats:
    return np.spacing(np.maximum(np.abs(ets), 1e8))


def _nearest_instants(ets: Floats) -> Ints:
    """The whole millisecond that each ephemeris time was rounded from, or else the nearest microsecond."""
    near = time.after(_J2000, ets) - np.rint(_et_minus_tt(ets) * time.SECOND).astype(np.int64)
    milli, micro = ((near + unit // 2) // unit * unit for unit in (10**6, 10**3))
    return np.where(np.abs(_ahead(ets, milli)) <= (_MARGIN + 1) * _resolution(ets), milli, micro)


@contextmanager
def _using_spice(place: str) -> Iterator[Path]:
    """Hold SPICE, and yield a short file name for it, since it cuts long ones. Its errors become ours."""
    from spiceypy.utils.exceptions import SpiceyError

    with SPICE_LOCK, tempfile.TemporaryDirectory() as folder:
        try:
            yield Path(folder) / "orbit.bsp"
        except SpiceyError as error:
            detail = " ".join(str(getattr(error, "long", "") or error).split())[:200]
            raise InputError(f"{place}: SPICE cannot use this SPK. {detail}") from None


def write(ephemeris: Ephemeris, path: Path, options: WriteOptions) -> None:
    """Write a segment for each span between jumps, and warn if the states are too far apart for 1 mm."""
    import spiceypy as spice

    spans = states.smooth_spans(ephemeris, "An SPK")
    if not -(2**31) < options.naif_id < 2**31 or options.naif_id == EARTH_ID:
        raise InputError(
            f"{options.naif_id} cannot be a satellite's NAIF id. Give a negative one, such as -999."
        )
    spans = [span for span in spans if span.stop - span.start > 1]
    if not spans:
        raise InputError("An SPK needs two or more states. Write a single one as an OPM.")
    if lone := len(ephemeris) - sum(span.stop - span.start for span in spans):
        warn(f"{path.name}: left out {lone} state(s) beside a jump that no segment can hold.")
    states.report_lost_covariance(ephemeris, "An SPK")
    plain = names.stand_ins([options.name], spaces=True)
    notes = ["Earth-centred J2000 (GCRF) states. Convert UTC with str2et.", *names.notes(plain)]
    worst = 0.0
    with _using_spice(path.name) as scratch:
        handle = spice.spkopn(str(scratch), "simkit", 0)
        try:
            spice.dafac(handle, [note for note in notes if len(note) < 1000])
            for span in spans:
                instants, vectors = ephemeris.times[span], ephemeris.states[span]
                scheme, error = best_scheme(time.since(int(instants[0]), instants), vectors)
                ets = time.since(_J2000, instants)
                ets += _et_minus_tt(ets)
                ets[[0, -1]] += _MARGIN * _resolution(ets[[0, -1]]) * [-1, 1]
                stored = _slide(vectors, _ahead(ets, instants)) * _per_et_second(ets) / 1e3
                (spice.spkw13 if scheme.hermite else spice.spkw09)(
                    *(handle, options.naif_id, EARTH_ID, "J2000", ets[0], ets[-1], plain[options.name][:40]),
                    *(scheme.degree, len(ets), stored, ets),
                )
                worst = max(worst, error)
        finally:
            spice.dafcls(handle)
        with replacing(path) as temporary:
            shutil.copyfile(scratch, temporary)
    if worst > TOLERANCE:
        warn(
            f"{path.name}: the states are too far apart for 1 mm. Between them SPICE may be off by roughly "
            f"{worst:.2g} m; at them it is not. Use a shorter step."
        )


def recognises(source: Source) -> bool:
    """Whether the file is an SPK."""
    return source.data.startswith((b"DAF/SPK", b"NAIF/DAF"))


def _segments(source: Source, handle: int) -> list[_Segment]:
    import spiceypy as spice

    found: list[_Segment] = []
    spice.dafbfs(handle)
    while spice.daffna():
        descriptor = spice.dafgs()[:5]
        span, codes = spice.dafus(descriptor, 2, 6)
        body, centre, frame, kind, begin, end = (int(code) for code in codes[:6])
        segment = _Segment(body, centre, frame, kind, begin, end, span[0], span[1], spice.dafgn(), descriptor)
        if (
            not (0 < begin < end <= len(source.data) // 8 and span[0] <= span[1])
            or len(found) > _MOST_SEGMENTS
        ):
            raise InputError(f"{source.name} is damaged or cut short. Copy it again, as binary.")
        found.append(segment)
    return found


def _sample(source: Source, handle: int, segment: _Segment, step: float) -> tuple[Floats, Floats]:
    """Ephemeris times that span the segment, and its J2000 states there in SI."""
    import spiceypy as spice

    if segment.type in _STATE_TABLES:
        words = np.asarray(spice.dafgda(handle, segment.begin, segment.end))
        degree, count = words[-2:]
        if not (
            0 < degree < 28 and 1 < count < len(words) and 7 * count + (count - 1) // 100 + 2 == len(words)
        ):
            raise InputError(f"{source.name} has a damaged segment. Copy it again, as binary.")
        ets = words[6 * int(count) : 7 * int(count)]
    elif (segment.last - segment.first) / step > limits.ROWS / 10:
        raise InputError(
            f"{source.name}: a step of {step:g} s gives over {limits.ROWS // 10} states. Lengthen it."
        )
    else:
        ets = np.arange(segment.first, segment.last - step / 100, step)
    ets = np.unique([segment.first, *ets[(ets > segment.first) & (ets < segment.last)], segment.last])
    vectors = np.array([spice.spkpvn(handle, segment.descriptor, et)[1] for et in ets]) * 1e3
    if not np.isfinite(vectors).all():
        raise InputError(f"{source.name} holds states that are not finite numbers.")
    # With no frame kernel loaded, this serves SPICE's built-in inertial frames.
    return ets, vectors / _per_et_second(ets) @ np.kron(np.eye(2), spice.irfrot(segment.frame, 1)).T


def _visible(parts: list[tuple[Ints, Floats]]) -> list[tuple[Ints, Floats]]:
    """What is left of each segment where, as in SPICE, a later one hides an earlier."""
    shown: list[tuple[Ints, Floats]] = []
    for instants, vectors in parts:
        sides = [(at, rows, side) for at, rows in shown for side in (at <= instants[0], at >= instants[-1])]
        shown = [*((at[side], rows[side]) for at, rows, side in sides if side.sum() > 1), (instants, vectors)]
    return shown


def read(source: Source, options: ReadOptions) -> Ephemeris:
    """The states of one object about the Earth: those stored, or else samples every `options.step`."""
    import spiceypy as spice

    with _using_spice(source.name) as scratch:
        scratch.write_bytes(source.data)
        handle = spice.dafopr(str(scratch))
        try:
            segments = [segment for segment in _segments(source, handle) if segment.centre == EARTH_ID]
            if not segments:
                raise InputError(f"{source.name} has no segment about the Earth (NAIF id {EARTH_ID}).")
            comments = re.findall(rb"The name [ -~]+", source.data[1024:8192])
            full = {
                plain[:40].strip(): name
                for plain, name in names.from_notes(map(bytes.decode, comments)).items()
            }
            labels = {str(segment.body): full.get(segment.label, segment.label) for segment in segments}
            named = [body for body, label in labels.items() if label == options.object]
            body = named[0] if len(named) == 1 else choose_object(labels, options.object, source.name)
            sampled = [_sample(source, handle, s, options.step) for s in segments if str(s.body) == body]
        finally:
            spice.dafcls(handle)
    parts = []
    for ets, vectors in sampled:
        instants, rows = np.unique(_nearest_instants(ets), return_index=True)
        parts.append((instants, _slide(vectors[rows], -_ahead(ets[rows], instants))))
    return Ephemeris(*states.join(_visible(parts), source.name), labels[body])
