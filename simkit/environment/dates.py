"""Times as a scenario writes them."""

import datetime
from functools import lru_cache
from typing import Annotated, Any

from pydantic import BeforeValidator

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
    looks_like_date = (
        isinstance(given, str) and given.strip()[:4].isdigit() and given.strip()[4:5] in ("-", "/")
    )
    if looks_like_date or isinstance(given, datetime.date) or hasattr(given, "jd2"):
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
