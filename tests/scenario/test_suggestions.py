"""A suggestion mends a slip. It never swaps one word of the field for another."""

import pytest

import simkit
from simkit.core.errors import suggest
from simkit.core.settings import Settings
from simkit.core.spelling import intended
from tests.support import scenario


def tables(base=Settings):
    return [each for table in base.__subclasses__() for each in (table, *tables(table))]


TABLES = [list(table.model_fields) for table in tables() if table.__module__.startswith("simkit.")]
KEYS = sorted({key for keys in TABLES for key in keys})
# Plausible keys that no table has, and that are no other name for the key that they resemble.
STRANGERS = """
    declination max_elevation min_sun_elevation max_range_rate weight date speed stop steps mode node size
    amplitude magnitude eccentric_anomaly argument_of_latitude argument_of_apogee semi_minor_axis cl cs j2 j3
    min_iterations max_sigma min_rms time_drift range_bias intensity correction_time dec mask base phase
    sigma_x outlier_sigma uplink_frequency drag_rate start_time end_time duration_max orbit_file ut1 tcb
"""


def test_a_key_of_another_table_is_not_taken_for_one_of_this():
    assert len(TABLES) > 25 and {"latitude", "altitude", "attitude", "longitude"} <= set(KEYS)
    offered = {(key, intended(key, keys)) for keys in TABLES for key in KEYS if key not in keys}
    assert {(key, meant) for key, meant in offered if meant and meant.rstrip("s") != key.rstrip("s")} == set()


@pytest.mark.parametrize("key", STRANGERS.split())
def test_a_likely_mistake_gets_no_key_of_another_meaning(key):
    assert {intended(key, keys) for keys in TABLES if key not in keys} == {None}


def test_a_slip_in_any_key_is_mended_or_left_alone():
    results = []
    for keys in TABLES:
        for key in (key for key in keys if len(key) > 4):
            for k in range(1, len(key) - 1):
                dropped, doubled = key[:k] + key[k + 1 :], key[: k + 1] + key[k:]
                swapped = key[:k] + key[k + 1] + key[k] + key[k + 2 :]
                results += [(key, intended(slip, keys)) for slip in {dropped, doubled, swapped} - {*keys}]
    assert {(key, meant) for key, meant in results if meant not in (None, key)} == set()
    assert sum(meant == key for key, meant in results) > 0.9 * len(results)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("lat", "latitude"),
        ("lon", "longitude"),
        ("minElevation", "min_elevation"),
        ("min_elev", "min_elevation"),
        ("maneuvers", "manoeuvres"),
        ("catalog", "catalogue"),
        ("semimajor_axis", "semi_major_axis"),
    ],
)
def test_other_spellings_of_a_key(typed, meant):
    assert meant in {intended(typed, keys) for keys in TABLES}


@pytest.mark.parametrize(
    ("key", "advice"),
    [
        ("dataset.orbits.longitude", "Choose from"),
        ("dataset.orbits.latitude", "Choose from"),
        ("spacecraft.altitude", "Choose from"),
        ("sites.1.altitude", "The key is `height`"),
        ("sites.1.height_km", "The key is 'height', and a unit goes in its value"),
    ],
)
def test_the_message(key, advice):
    with pytest.raises(simkit.InputError, match=f"Unknown key '\\w+'. {advice}"):
        scenario().updated({key: 1})


def test_a_number_is_no_slip():
    assert suggest("G05", ["G06", "R07"]) == "Choose from: G06, R07."
    assert suggest("DSS-24", ["DSS-25"]) == "Choose from: DSS-25."
