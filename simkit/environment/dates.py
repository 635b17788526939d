"""Times as a scenario or a caller writes them."""

import datetime
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, TypeAdapter, ValidationError

from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.core.settings import Quantity
from simkit.environment import time


def _utc_text(given: Any) -> str:
    if isinstance(given, datetime.date):
        given = given.isoformat()
    elif hasattr(given, "utc") and hasattr(given, "jd2"):  # an astropy Time
        given = type(given)(given.utc, precision=9).isot
    if not isinstance(given, str):
        raise InputError(f'Expected a UTC time such as "2019-05-13T00:00:00", got {given!r}.')
    return time.format_time(time.parse_time(given))


def _moment(given: Any) -> Any:
    if isinstance(given, datetime.timedelta | np.timedelta64):
        given = (
            given.total_seconds() if isinstance(given, datetime.timedelta) else given / np.timedelta64(1, "s")
        )
    written = isinstance(given, str) and time.written_fields(given)
    if written or isinstance(given, datetime.date) or hasattr(given, "jd2"):
        return _utc_text(given)
    return Quantity("s", least=-4e9, most=4e9).read(given)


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


def seconds_after(epoch: int, times: Any) -> Floats:
    """One time or many, each a number of seconds, an elapsed time with its unit, or UTC."""
    given = np.ravel(times if isinstance(times, np.ndarray) else np.array(times, object))
    if given.dtype.kind == "m":
        given = given / np.timedelta64(1, "s")
    if given.dtype.kind == "M":
        given = np.datetime_as_string(given)
    if given.dtype.kind not in "fiu":
        read = TypeAdapter(Moment).validate_python
        try:
            given = np.array([elapsed(read(each), epoch) for each in given.tolist()])
        except ValidationError as error:
            raise InputError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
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
