"""What a release makes of its stored results. Each function runs at the release, and again in the tests."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

import simkit
from simkit.report import write_report
from tests.compatibility.releases import Near
from tests.compatibility.results import (
    STATE_COLUMNS,
    TRUE_STATE,
    changes,
    covariances,
    estimate_numbers,
    solution,
    succeed,
    table_numbers,
)

METHODS = ("batch", "lm", "ckf", "joseph", "potter", "ekf", "ukf")


def iss(method, scratch):
    succeed("run", "iss", "--method", method, "--no-report", "-o", scratch)
    return estimate_numbers(scratch)


def opened(folder):
    """An estimate as `read_estimate` gives it, and its prediction a day on."""
    orbit = simkit.read_estimate(folder)
    ahead = orbit.predict(["1 d"])
    found = {
        "parameters": list(orbit.parameters),
        "values": orbit.values.tolist(),
        "sigmas": orbit.sigmas.tolist(),
        "state": orbit.state.tolist(),
        "rtn_covariance": covariances(orbit.rtn_covariance),
        "predicted_state": Near(ahead.states, 5 * TRUE_STATE),
        "predicted_covariance": covariances(ahead.covariances),
    }
    if orbit.final is not None:
        final = orbit.final
        found["final"] = {"t": final.t} | solution(final.names, final.values, final.covariance)
    if ahead.consider_covariances is not None:
        found["predicted_consider_covariance"] = covariances(ahead.consider_covariances)
    return found


def passes(folder, scratch):
    window = "--start", "8 h", "--end", "11 h"
    mask = changes("sites.*.min_elevation=-20")  # so that every orbit has some
    succeed(
        "passes",
        folder / "manifest.json",
        "--estimate",
        folder / "estimate.json",
        *window,
        *mask,
        "-o",
        scratch,
    )
    return table_numbers("passes", pd.read_csv(scratch / "passes.csv"))


def continued(folder, hours_later, scratch):
    """The fit of the second four hours with the stored estimate as its prior, at this epoch."""
    manifest = folder / "manifest.json"
    start = datetime.fromisoformat(simkit.load(manifest).to_dict()["time"]["start"])
    epoch, first, last = ((start + timedelta(hours=hours)).isoformat() for hours in (hours_later, 4.001, 8))
    later = changes(f'time.start="{epoch}"', f'estimate.windows=["{first}", "{last}"]')
    prior = "--prior", folder / "estimate.json"
    succeed("estimate", manifest, folder / "observations.csv", *prior, *later, "--no-report", "-o", scratch)
    return estimate_numbers(scratch)


def report(folder, scratch):
    """How many charts the page has, and whether it had to leave any out."""
    page = write_report(folder, scratch / "report.html").read_text(encoding="utf-8")
    return {"charts": page.count("data:image/svg+xml"), "whole": 'id="left-out"' not in page}


def exported(path):
    """The rows that a file of observations or of states holds."""
    if path.name.startswith("observations"):
        rows = simkit.read_observations(path).to_frame()
        labels = {column: rows[column].astype(str).tolist() for column in ("time", "site", "type")}
        return labels | {"value": Near(rows["value"], 1e-12 * rows["value"].abs().to_numpy())}
    ephemeris = simkit.read_ephemeris(path)
    some = np.linspace(0, len(ephemeris.times) - 1, 4).astype(int)
    rows = ephemeris.to_frame().iloc[some]
    found = {"count": len(ephemeris.times), "time": rows["time"].tolist()}
    found["states"] = Near(rows[STATE_COLUMNS], 1e-3 * TRUE_STATE)
    if ephemeris.covariances is not None:
        found["last_covariance"] = covariances(ephemeris.covariances[-1])
    return found
