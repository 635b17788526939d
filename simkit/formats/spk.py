"""SPICE SPK files, through spiceypy, leaving its pool of loaded kernels as it is.

SPICE's frame J2000 has the axes of the ICRF, so about the Earth it is GCRF. Its ephemeris time is TT plus a
one-term series that differs from the full TDB by up to 40 microseconds, or 0.3 m in low orbit. That series
is used here, so that `str2et` of a UTC time finds the state of that time.
"""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from simkit.core import limits
from simkit.core.arrays import Floats, Ints
from simkit.core.constants import EARTH_MU
from simkit.core.errors import InputError, warn
from simkit.core.files import replacing
from simkit.core.text import Source
from simkit.dynamics.ephemeris import ROUNDING, Ephemeris, split_at_jumps
from simkit.dynamics.interpolation import Interpolant
from simkit.environment import time
from simkit.environment.bodies import EARTH_ID, SPICE_LOCK, leap_seconds_loaded
from simkit.formats import names, segments, states
from simkit.formats.options import ReadOptions, WriteOptions, choose_object
from simkit.formats.spk_fit import best_scheme

TOLERANCE = 1e-3  # m
_J2000 = 43_200 * time.SECOND - 32_184_000_000  # noon TT on 2000-01-01
_STATE_TABLES = (9, 13)  # the segment types that store states at times of their own
_ELEMENT_SETS = 10  # the segment type that SPICE evaluates by SGP4
_ITRF93 = 13000  # SPICE's code for that frame
_ROUGH = 1.0  # m; an error at which it is worth looking for uneven steps and unmarked jumps
_STEP_CHANGE = 4.0
_MARGIN = 2  # float spacings by which a segment's ends move out, so that no rounding of them falls outside
# The margins round the two copies of a shared row differently. Without this note both copies are read.
_SHARED_ROWS = "Segments that meet in states equal to rounding share that state."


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


def _interpolable(segment: Ephemeris, file_name: str) -> list[Ephemeris]:
    """A segment, in pieces if SPICE's fixed window would fail at a change of step or an unmarked jump."""
    segment = replace(segment, epoch=None)
    t = segment.t_s
    if (error := best_scheme(t, segment.states)[1]) < _ROUGH:
        return [segment]
    arc = Interpolant.of(segment, int(segment.times[0])).arc()
    changes = t[1:-1][abs(np.diff(np.log(np.diff(t)))) > np.log(_STEP_CHANGE)]
    pieces = split_at_jumps(segment, [*arc.jumps, *changes], arc.states).segments
    pieces = [piece for piece in pieces if len(piece) > 1]
    if _STEP_CHANGE * max(best_scheme(piece.t_s, piece.states)[1] for piece in pieces) > error:
        return [segment]
    warn(
        f"{file_name}: began a new segment at each unmarked jump and each sudden change of step, which SPICE "
        "cannot interpolate across. The shortest segments hold interpolated states."
    )
    return pieces


def write(ephemeris: Ephemeris, path: Path, options: WriteOptions) -> None:
    """Write the segments, and warn if the states are too far apart for 1 mm."""
    import spiceypy as spice

    states.require_velocities(ephemeris, "An SPK")
    if not -(2**31) < options.naif_id < 2**31 or options.naif_id == EARTH_ID:
        raise InputError(
            f"{options.naif_id} cannot be a satellite's NAIF id. Give a negative one, such as -999."
        )
    parts = ephemeris.segments
    pieces = [piece for part in parts if len(part) > 1 for piece in _interpolable(part, path.name)]
    if not pieces:
        raise InputError("An SPK needs two or more states. Write a single one as an OPM.")
    if lone := sum(len(part) == 1 for part in parts):
        warn(f"{path.name}: left out {lone} state(s) beside a jump that no segment can hold.")
    states.report_lost_covariance(ephemeris, "An SPK")
    plain = names.stand_ins([options.name], spaces=True)
    notes = ["Earth-centred J2000 (GCRF) states. Convert UTC with str2et.", *names.notes(plain)]
    notes += segments.event_notes(ephemeris.events)
    if len(pieces) > 1:
        notes.append(_SHARED_ROWS)
    worst = 0.0
    with _using_spice(path.name) as scratch:
        handle = spice.spkopn(str(scratch), "simkit", 0)
        try:
            spice.dafac(handle, [note for note in notes if len(note) < 1000])
            for piece in pieces:
                instants, vectors = piece.times, piece.states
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
            or len(found) > limits.SEGMENTS
        ):
            raise InputError(f"{source.name} is damaged or cut short. Copy it again, as binary.")
        found.append(segment)
    return found


def _sample(source: Source, handle: int, segment: _Segment, step: float) -> tuple[Floats, Floats]:
    """Ephemeris times that span the segment, and its states there in SI, in J2000 or else ITRF93."""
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
    with leap_seconds_loaded() if segment.type == _ELEMENT_SETS else nullcontext():
        vectors = np.array([spice.spkpvn(handle, segment.descriptor, et)[1] for et in ets]) * 1e3
    if not (abs(vectors) < limits.STATE).all():
        raise InputError(f"{source.name} holds states that are not finite numbers of a plausible size.")
    # With no frame kernel loaded, this serves SPICE's built-in inertial frames.
    rotation = np.eye(3) if segment.frame == _ITRF93 else spice.irfrot(segment.frame, 1)
    return ets, vectors / _per_et_second(ets) @ states.both(rotation).T


def _comments(source: Source) -> list[str]:
    """The lines of the comment area: the first 1000 bytes of each record before the first summary."""
    order: Literal["little", "big"] = "big" if source.data[88:91] == b"BIG" else "little"
    records = range(1, min(int.from_bytes(source.data[76:80], order) - 1, len(source.data) // 1024))
    area = b"".join(source.data[1024 * record : 1024 * record + 1000] for record in records)
    return area.partition(b"\x04")[0].decode("latin-1").split("\x00")


def read(source: Source, options: ReadOptions) -> Ephemeris:
    """The states of one object about the Earth: those stored, or else samples every `options.step`."""
    import spiceypy as spice

    with _using_spice(source.name) as scratch:
        scratch.write_bytes(source.data)
        handle = spice.dafopr(str(scratch))
        try:
            found = _segments(source, handle)
            if not (about_earth := [segment for segment in found if segment.centre == EARTH_ID]):
                centres = ", ".join(sorted({spice.bodc2s(segment.centre).title() for segment in found})[:5])
                raise InputError(
                    f"{source.name} has no segment about the Earth (NAIF id {EARTH_ID}). "
                    f"Its centres are: {centres or 'none'}."
                )
            comments = _comments(source)
            full = {plain[:40].strip(): name for plain, name in names.from_notes(comments).items()}
            labels = {str(segment.body): full.get(segment.label, segment.label) for segment in about_earth}
            named = [body for body, label in labels.items() if label == options.object]
            body = named[0] if len(named) == 1 else choose_object(labels, options.object, source.name)
            own = [segment for segment in about_earth if str(segment.body) == body]
            sampled = [_sample(source, handle, segment, options.step) for segment in own]
        finally:
            spice.dafcls(handle)
    if others := sum(str(segment.body) == body for segment in found) - len(own):
        warn(f"{source.name}: skipped {others} segment(s) of {body} that are not about the Earth.")
    parts = []
    for segment, (ets, vectors) in zip(own, sampled, strict=True):
        instants, rows = np.unique(_nearest_instants(ets), return_index=True)
        frame = "ITRF" if segment.frame == _ITRF93 else "GCRF"
        states.report_unused_frame(frame, options, source.name)
        gcrf = states.to_gcrf(frame, instants, vectors[rows], options.orientation)
        parts.append((instants, _slide(gcrf, -_ahead(ets[rows], instants))))
    same = ROUNDING if _SHARED_ROWS in comments else 0.0
    whole = segments.join(parts, source.name, overlap_is_usual=True, same=same)
    return replace(whole, name=labels[body], events=tuple(segments.events_in(comments)))
