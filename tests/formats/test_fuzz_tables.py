"""Damaged tables of states, and damaged dates, either read or raise `InputError`."""

import random

import pytest

import simkit
from simkit.environment.time import parse_time
from tests.formats.test_fuzz import ROUNDS, damaged

STATES = ("7000 1 2 0.1 7.5 0.2", "6990 451 14 -0.4 7.5 0.2")


def table(header, clock, separator=",", tail=""):
    rows = [
        f"{clock.format(k)}{separator}{state.replace(' ', separator)}{tail}" for k, state in enumerate(STATES)
    ]
    return "\n".join([header, *rows]) + "\n"


TYPED = {
    "remarks": table(
        "# frame = TEME\n# times in GPS; units: km, km/s\ntime,x,y,z,vx,vy,vz", "2024-03-01T00:0{}:00"
    ),
    "receiver": table("week,tow_min,ecefX,ecefY,ecefZ,vx,vy,vz,fix,pos_sd_m", "2303,720{}", tail=",3,2")
    + "0,0,0,0,0,0,0,0,0,0\n",
    "unix": table("timestamp;x;y;z;vx;vy;vz\nmin;km;km;km;km/s;km/s;km/s", "2848752{}", ";"),
    "bare count": table("time,x_km,y_km,z_km,a,b,c", "17092512{}0.5"),
    "stk": table(
        "Satellite-A:  J2000 Position & Velocity\n\n"
        "Time (UTCG)  x (km)  y (km)  z (km)  a  b  c\n---  ---  ---",
        "1 Mar 2024 00:0{}:00.000",
        "  ",
    ),
    "gmat": table("S.A1ModJulian S.EarthFixed.X S.EarthFixed.Y S.EarthFixed.Z a b c", "30370.5{}", " "),
    "rtklib": table("% GPST x-ecef(km) y-ecef(km) z-ecef(km) a b c", "2303 43201{}.0", " "),
    "headless": table("", "Mar 1, 2024 1:0{}:00 PM", " "),
    "long": "gps_seconds,type,value,sigma,frame\n"
    + "".join(
        f"1393286418,{kind},7 km{per},1,ITRF\n"
        for per, kinds in (("", "x y z"), ("/s", "vx vy vz"))
        for kind in kinds.split()
    ),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("read", [simkit.read_ephemeris, simkit.read_observations])
@pytest.mark.parametrize("kind", TYPED)
def test_damage_is_read_or_refused(saved, kind, read):
    whole, chance, refused = TYPED[kind].encode(), random.Random(kind + read.__name__), 0
    assert len(read(saved(whole)))
    for _ in range(ROUNDS):
        try:
            assert len(read(saved(damaged(whole, chance), "damaged")))
        except simkit.InputError as error:
            assert "damaged" in str(error)  # the file's name
            refused += 1
    assert refused


@pytest.mark.parametrize(
    "text", ["13 May 2019 11:59:59.5 PM", "13.05.2019, 00:00:00+02:00", "20190513T010203Z"]
)
def test_a_damaged_date_is_read_or_refused(text):
    chance, refused = random.Random(text), 0
    for _ in range(10 * ROUNDS):
        try:
            assert abs(parse_time(damaged(text.encode(), chance).decode(errors="replace"))) < 2**62
        except simkit.InputError:
            refused += 1
    assert refused
