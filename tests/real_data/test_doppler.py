"""Real Doppler from amateur stations, against the observers' own fits."""

import pytest

import simkit
from tests.real_data.cases import fitted, load, report
from tests.support import shared

ORBIT_TOO = {"estimate.solve.position": "10 km", "estimate.solve.velocity": "10 m/s"}


def passes(pattern):
    return sorted(shared("data/doppler").glob(f"{pattern}*.dat"))


def carrier(fit):
    return fit.scenario.tracking[0].frequency + fit["frequency_offset"]


@pytest.mark.parametrize(
    ("files", "nominal", "candidate", "published", "rms"),
    [
        ("smogp_20191207", "437.15 MHz", "44832", 437150083, 155),
        ("smogp_20191207", "437.15 MHz", "44831", 437149836, 253),
        ("smogp_20191207", "437.15 MHz", "44828", 437148655, 889),
        ("atl1_20191207", "437.175 MHz", "44830", 437174979, 219),
    ],
)
def test_the_carrier_alone_gives_the_published_figures(files, nominal, candidate, published, rms):
    changes = {"orbit.object": candidate, "tracking.doppler.frequency": nominal}
    fit = fitted(load("doppler", "doppler").updated(changes), passes(files))
    report(f"Doppler, {files} on {candidate}", fit, f"{carrier(fit):.1f} Hz, {fit.rms['doppler']:.1f} Hz RMS")
    assert round(carrier(fit)) == published
    assert round(fit.rms["doppler"]) == rms


def test_fitting_the_orbit_does_better_and_predicts_a_pass_four_days_later():
    scenario = load("doppler", "doppler")
    fit = fitted(scenario.updated(ORBIT_TOO), passes("smogp_20191207"))
    # More parameters always fit better, so the two TLEs are also compared on data that neither has seen.
    stale, fresh = (
        simkit.estimate(each, passes("smogp_20191211")).rms["doppler"]
        for each in (scenario, scenario.updated({"orbit.tle": fit.tle}))
    )
    later = f"on 11 December {fresh:.0f} Hz, against {stale:.0f} Hz for the catalogue's TLE"
    report("Doppler, orbit and carrier", fit, f"{fit.rms['doppler']:.1f} Hz RMS; {later}")
    assert fit.rms["doppler"] < 0.75 * 155
    assert fresh < stale / 4
