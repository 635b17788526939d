"""Segments and events as files hold them: joining and cutting segments, and events in comments."""

import bisect
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from simkit.core import limits
from simkit.core.arrays import Floats, Ints
from simkit.core.errors import InputError, warn
from simkit.dynamics.ephemeris import Ephemeris, Event, concatenate
from simkit.dynamics.interpolation import Interpolant
from simkit.dynamics.stencils import newton_terms
from simkit.environment import time

Part = tuple[Ints, Floats]  # the instants and states of one segment
LAGRANGE_ROWS = 8  # through which the files that we write ask their readers to interpolate

_NEAR_ROWS = 200  # on each side of an instant, which are all that its interpolation can need
_NOTABLE_ERROR = 1.0  # m
_EVENT = re.compile(r'Event at (\S{19,29}) UTC: ("(?:[^"\\]|\\.)*+")')


def _state_at(instants: Ints, states: Floats, instant: int) -> Floats:
    """The state (1, 6) at an instant between rows."""
    row = int(np.searchsorted(instants, instant))
    near = slice(max(row - _NEAR_ROWS, 0), row + _NEAR_ROWS)
    state = np.array(Interpolant.of(Ephemeris(instants[near], states[near]), instant).arc().states(0.0))
    return np.where(np.isnan(states[row]), np.nan, state)


def cut(instants: Ints, states: Floats, first: int, last: int) -> Part:
    """The rows from `first` to `last`, with a state interpolated at either if no row stands there."""
    inside = (first <= instants) & (instants <= last)
    at, rows = instants[inside], states[inside]
    if first not in at:
        at, rows = np.r_[first, at], np.vstack([_state_at(instants, states, first), rows])
    if last not in at:
        at, rows = np.r_[at, last], np.vstack([rows, _state_at(instants, states, last)])
    return at, rows


def _span(first: int, last: int) -> str:
    return " to ".join(time.format_times([first, last])) + " UTC"


def _report_overlap(hidden: Part, later: Part, source: str) -> None:
    first, last = max(int(hidden[0][0]), int(later[0][0])), min(int(hidden[0][-1]), int(later[0][-1]))
    ends = [cut(*part, first, last)[1][[0, -1], :3] for part in (hidden, later)]
    apart = np.linalg.norm(ends[0] - ends[1], axis=1).max()
    warn(
        f"{source}: two segments both cover {_span(first, last)}, and the later one in the file was used. "
        f"At the ends of that span they differ by up to {apart:.2g} m."
    )


def _report_gaps(parts: Sequence[Part], source: str) -> None:
    """A gap no longer than the steps beside it is as good as any other interval, and passes."""
    gaps = []
    for index in range(1, len(parts)):
        before, after = parts[index - 1][0], parts[index][0]
        if after[0] - before[-1] > np.max([0, *np.diff(before[-3:]), *np.diff(after[:3])]):
            gaps.append((int(before[-1]), int(after[0])))
    if gaps:
        more = f", nor {len(gaps) - 1} later gap(s)" if len(gaps) > 1 else ""
        warn(f"{source}: no segment covers {_span(*gaps[0])}{more}.")


def join(
    parts: Sequence[Part], source: str, *, overlap_is_usual: bool = False, same: Floats | float = 0.0
) -> Ephemeris:
    """One ephemeris from a file's segments. Where two overlap, the later in the file holds, as in SPICE."""
    if len(parts) > limits.SEGMENTS:
        raise InputError(f"{source} has over the limit of {limits.SEGMENTS} segments. Split it.")
    shown: list[Part] = []
    report = not overlap_is_usual
    for part in parts:
        first, last = int(part[0][0]), int(part[0][-1])
        start = bisect.bisect_right(shown, first, key=lambda each: int(each[0][-1]))
        stop = bisect.bisect_left(shown, last, key=lambda each: int(each[0][0]))
        hidden, kept = shown[start:stop], [part]
        if hidden and report:
            _report_overlap(hidden[0], part, source)
            report = False
        if hidden and hidden[0][0][0] < first:
            kept.insert(0, cut(*hidden[0], int(hidden[0][0][0]), first))
        if hidden and hidden[-1][0][-1] > last:
            kept.append(cut(*hidden[-1], last, int(hidden[-1][0][-1])))
        shown[start:stop] = kept
    _report_gaps(shown, source)
    return concatenate(shown, same)


def event_notes(events: Iterable[Event]) -> list[str]:
    """A comment in plain ASCII for each event."""
    return [f"Event at {time.format_time(instant)} UTC: {json.dumps(name)}" for instant, name in events]


def events_in(comments: Iterable[str]) -> Iterator[Event]:
    """The events in comments that `event_notes` wrote."""
    for comment in comments:
        if match := _EVENT.fullmatch(comment.strip()):
            with suppress(ValueError):  # an ordinary comment that only looks like ours
                yield Event(time.parse_time(match[1]), json.loads(match[2]).encode().decode())


def report_lost_structure(ephemeris: Ephemeris, file: str) -> None:
    """Warn of what a table cannot show: it has no events, and marks a segment's end only by two states."""
    jumps = set(ephemeris.times[1:][np.diff(ephemeris.times) == 0].tolist())
    counts = {
        "boundaries between segments": sum(end not in jumps for end, _ in ephemeris.boundaries),
        "events": sum(event.instant not in jumps for event in ephemeris.events),
    }
    if lost := " or ".join(f"{what} ({count})" for what, count in counts.items() if count):
        warn(f"{file}: a table has no place for the {lost}, which were left out. An OEM keeps them.")


def report_lagrange_error(ephemeris: Ephemeris, file: str) -> None:
    """Warn if a reader that interpolates as our files declare would be far from our own interpolation."""
    if not np.diff(ephemeris.times).any():
        return
    own = Interpolant.of(ephemeris, int(ephemeris.times[0]))
    t, states, first, last = own.table
    within = np.flatnonzero(last[own.intervals] > own.intervals)
    if not len(within):
        return
    intervals = own.intervals[within]
    middles, widths = (t[intervals] + t[intervals + 1]) / 2, (last - first + 1)[intervals]
    widths, ours, errors = np.minimum(widths, LAGRANGE_ROWS), own.arc().states(middles), own.errors[within]
    starts = np.clip(intervals + 1 - widths // 2, first[intervals], last[intervals] + 1 - widths)
    for width in np.unique(widths):
        some = widths == width
        rows, at = starts[some, None] + np.arange(width), (middles - t[starts])[some, None]
        theirs = newton_terms(t, states, rows, at, hermite=False).sum(axis=(0, 2))
        errors[some] = np.maximum(errors[some], np.linalg.norm(theirs - ours[some, :3], axis=1))
    if errors[worst := errors.argmax()] <= _NOTABLE_ERROR:
        return
    steps = np.diff(t[starts[worst] : starts[worst] + widths[worst]])
    if any(0 <= jump.row - starts[worst] < len(steps) for jump in own.jumps):
        cause = "has a jump that no segment marks"
    elif steps.max() > 3 * steps.min():
        cause = f"has uneven steps, from {steps.min():.6g} to {steps.max():.6g} s"
    elif widths[worst] < LAGRANGE_ROWS:
        cause = f"has a segment of only {widths[worst]} states"
    else:
        cause = f"has states that are far apart for their orbit, or noisy, at a step of {steps.max():.6g} s"
    warn(
        f"{file} {cause}: near {own.when(middles[worst])} UTC, interpolating as it declares may be off by "
        f"{errors[worst]:.2g} m. If it will be read between its rows, give it short, even steps."
    )
