"""Times as a scenario or a caller writes them."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import compress
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from simkit.core.arrays import Floats
from simkit.core.errors import InputError, located
from simkit.core.python_values import plain
from simkit.core.settings import Quantity
from simkit.environment import time

_ELAPSED = Quantity("s", least=-4e9, most=4e9)


def _parsed(given: Any) -> int:
    if not isinstance(text := plain(given), str):
        raise InputError(f'Expected a UTC time such as "2019-05-13T00:00:00", got {repr(given)[:80]}.')
    return time.parse_time(text)


def _utc_text(given: Any) -> str:
    return time.format_time(_parsed(given))


def _is_date(given: Any) -> bool:
    return isinstance(given, str) and bool(time.written_fields(given))


def _moment(given: Any) -> Any:
    given = plain(given)
    if _is_date(given) or (isinstance(given, str) and ":" in given):  # a misspelt date is refused as a date
        return _utc_text(given)
    return _ELAPSED.read(given)


def instant_argument(given: Any, name: str) -> int | None:
    """A function's argument as an instant, from an instant or any form of a date. None stays None."""
    with located(f"`{name}`"):
        if type(value := plain(given)) is not int:
            return None if value is None else _parsed(value)
        if abs(value) > 141 * 365.25 * time.DAY_NS:
            raise InputError(
                f"{value} is no instant from {time.FIRST_YEAR} to {time.LAST_YEAR}. Give a date."
            )
        return value


Utc = Annotated[str, BeforeValidator(_utc_text)]
Moment = Annotated[str | float, BeforeValidator(_moment)]  # a UTC time, or the time elapsed since `start`


def _pairs(given: Any) -> Any:
    """Lets one pair stand for a list of one."""
    single = isinstance(given, list | tuple) and given and not isinstance(given[0], list | tuple)
    return [given] if single else given


Windows = Annotated[tuple[tuple[Moment, Moment], ...], BeforeValidator(_pairs)]


@lru_cache(maxsize=256)
def instant(utc: str) -> int:
    """The instant of a validated `Utc`."""
    return time.parse_time(utc)


def elapsed(moment: str | float, epoch: int) -> float:
    """Seconds from `epoch` to a validated `Moment`."""
    return (instant(moment) - epoch) / time.SECOND if isinstance(moment, str) else moment


def _leaves(given: Any) -> Iterator[Any]:
    if isinstance(given, list):
        for item in given:
            yield from _leaves(item)
    else:
        yield given


def seconds_after(epoch: int, times: Any) -> Floats:
    """One time or many, each a number of seconds, an elapsed time with its unit, or UTC."""
    if type(times) is np.ndarray and times.dtype.kind in "fiu":
        given = times.ravel()
    else:
        moments = list(_leaves(plain(times)))
        dated = np.array([_is_date(each) for each in moments], bool)
        given = np.zeros(len(moments))
        given[dated] = time.since(epoch, time.parse_times(compress(moments, dated)))
        given[~dated] = [_moment(each) for each in compress(moments, ~dated)]
    if not (given.size and (np.abs(given) < 4e9).all()):
        raise InputError('Give at least one time, each finite: seconds after the epoch, "90 min", or UTC.')
    return given.astype(np.float64)


def window_margin(windows: Windows, epoch: int, t: Floats) -> Floats:
    """Seconds inside the nearest window; negative outside all of them."""
    margin = np.full(len(t), -np.inf)
    for opens, closes in windows:
        begin, end = elapsed(opens, epoch), elapsed(closes, epoch)
        if end < begin:
            raise InputError(f"The window from {opens} to {closes} ends before it starts. Swap the two.")
        np.maximum(margin, np.minimum(t - begin, end - t), out=margin)
    return margin
