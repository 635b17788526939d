"""SGP4 mean elements: the content of a TLE or an OMM."""

import math
from dataclasses import dataclass

from sgp4.api import WGS72, Satrec

from simkit.environment import time

_DAYS_FROM_SGP4_ORIGIN_TO_2000 = 18263  # SGP4 counts from 1949-12-31
_REV_PER_DAY = 2 * math.pi / 1440  # in SGP4's radians a minute


@dataclass(frozen=True, kw_only=True)
class MeanElements:
    """One element set in TEME, in the units in which catalogues publish it."""

    epoch: int  # an instant
    mean_motion_rev_day: float
    eccentricity: float
    inclination_deg: float
    raan_deg: float
    argument_of_perigee_deg: float
    mean_anomaly_deg: float
    bstar: float = 0.0  # per Earth radius
    mean_motion_dot: float = 0.0  # rev/day^2, halved, as line 1 prints it; SGP4 does not use it
    mean_motion_ddot: float = 0.0  # rev/day^3, over six, likewise
    name: str = ""
    number: int = 99999
    designator: str = ""  # as line 1 prints it: 98067A
    classification: str = "U"
    element_set_number: int = 999
    revolution_number: int = 0

    def satrec(self) -> Satrec:
        """The sgp4 library's record of these elements, with the WGS 72 constants that catalogues use."""
        days, within = time.to_days(self.epoch)
        record = Satrec()
        record.sgp4init(
            WGS72,
            "i",
            0,
            int(days) + _DAYS_FROM_SGP4_ORIGIN_TO_2000 + int(within) / time.DAY_NS,
            self.bstar,
            0.0,
            0.0,
            self.eccentricity,
            math.radians(self.argument_of_perigee_deg),
            math.radians(self.inclination_deg),
            math.radians(self.mean_anomaly_deg),
            self.mean_motion_rev_day * _REV_PER_DAY,
            math.radians(self.raan_deg),
        )
        return record
