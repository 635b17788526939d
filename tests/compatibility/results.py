"""The results that are stored for each release, and the numbers in a folder of results.

The tolerances leave room for another processor, and for a revision of the IERS table that moves a site by
some millimetres. They are a small part of the noise, so no other random stream can meet them.
"""

import json

import numpy as np
import pandas as pd

from tests.compatibility.releases import INPUTS, Near
from tests.support import command

IN_SIGMAS = 0.02  # how far an estimate may move
RELATIVE = 1e-3  # and its sigmas
TRUE_STATE = np.repeat([2e-3, 2e-6], 3)
FITTED_STATE = np.repeat([0.1, 1e-4], 3)
STATE_COLUMNS = ["x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s"]
BY_TYPE = {
    "range": 0.02,
    "range_rate": 2e-4,
    "doppler": 1e-3,
    **dict.fromkeys(("azimuth", "elevation", "right_ascension", "declination"), 1e-5),
    **dict.fromkeys("xyz", 0.02),
}

RADAR, SENSORS, FORCES = (INPUTS / f"{name}.toml" for name in ("radar", "sensors", "forces"))


def changes(*settings):
    return [word for setting in settings for word in ("--set", setting)]


DISPERSED = changes(
    "dispersion.position=50",
    'dispersion.cd={distribution="lognormal", sigma=0.1}',
    "dispersion.cr={low=1, high=2}",
    "dispersion.site.*.range_bias=1",
    "estimate.solve.cd=0.5",
)
BIASED = changes(
    "tracking.range.step=60",
    "tracking.range.bias=20",
    "tracking.range.drift=0.001",
    "tracking.azel.pass_bias=0.01",
    "sites.Troll.time_bias=0.005",
    'forces.manoeuvres=[{time="2021-03-10T02:00:00", dv=[0, 0.05, 0]}]',
    "estimate.solve.site.*.range_bias=50",
    "estimate.solve.site.*.range_drift=0.01",
    "estimate.solve.site.*.elevation_pass_bias=0.01",
    "estimate.solve.site.*.azimuth_pass_bias=0.01",
    "estimate.solve.site.Troll.time_bias=0.01",
    "estimate.solve.manoeuvre.1.dv=0.1",
)
CONSIDERED = changes("estimate.consider={cd=0.5, cr=0.3}", "time.step=600")
NOISY = changes(
    "estimate.process_noise={spectral_density=1e-8, gauss_markov_sigma=1e-6, correlation_time=3600}"
)
AS_A_TLE = changes(
    'orbit={tle="bundled:tle/iss.tle", propagator="sgp4"}',
    "time.start=2019-05-13T00:00:00",
    'tracking=[{type="position", step=1800, sigma=10}]',
    "estimate.solve.bstar=1e-4",
)
POPULATION = changes(
    'dataset.orbits={altitude={low="600 km", high="900 km"}, inclination={centre=98, sigma=1}}',
    'dispersion={mass={distribution="lognormal", sigma=0.5}, cd={half_width=0.3}, "site.*.position"=5}',
)
CATALOGUE = changes(
    'dataset.catalogue=["bundled:tle/iss.tle"]',
    "time.start=2019-05-13T00:00:00",
    "sites.Troll.latitude=-45",
    "sites.Svalbard.latitude=45",
)
STUDY = ["--trials", 6, "--workers", 1, "--no-report"]

# A command for each folder. They run in order, in the folder that holds the results.
COMMANDS = {
    "propagate": ["propagate", FORCES, "--format", "parquet,oem,oem-xml,opm,spk"],
    "simulate": ["simulate", SENSORS, "--format", "parquet,tdm,tdm-xml,gmd"],
    "passes": ["passes", RADAR],
    "run-filter": ["run", RADAR, "--method", "potter", "--no-report"],
    "run-process-noise": ["run", RADAR, "--method", "potter", *NOISY, "--no-report"],
    "run-sgp4": ["run", RADAR, *AS_A_TLE, "--no-report"],
    "run-consider": ["run", RADAR, *CONSIDERED, "--no-report"],
    "run-biases": ["run", RADAR, *BIASED, "--no-report"],
    "estimate-ekf": [
        *("estimate", RADAR, "run-filter/observations.csv"),
        *("--method", "ekf", "--format", "oem,opm", "--no-report"),
    ],
    "study-sweep": [
        *("montecarlo", RADAR, *DISPERSED, *STUDY),
        *("--predict", "2 h", "--sweep", "tracking.range.sigma=2,10"),
    ],
    "study-filter": ["montecarlo", RADAR, "--method", "potter", *STUDY],
    "study-ekf": ["montecarlo", RADAR, "--method", "ekf", *STUDY],
    "trial": ["montecarlo", RADAR, *DISPERSED, "--trial", 3],
    "dataset": ["dataset", SENSORS, *POPULATION, "--samples", 3, "--workers", 1],
    "dataset-catalogue": ["dataset", RADAR, *CATALOGUE, "--samples", 2, "--workers", 1],
}


def succeed(*arguments):
    status = command(*arguments)
    assert status == 0, f"simkit {' '.join(map(str, arguments))} ended with status {status}"


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def solution(parameters, values, covariance):
    sigmas = np.sqrt(np.diagonal(covariance))
    return {
        "parameters": list(parameters),
        "values": Near(values, IN_SIGMAS * sigmas),
        "sigmas": Near(sigmas, RELATIVE * sigmas),
    }


def covariances(matrices):
    sigmas = np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    return Near(matrices, 2 * RELATIVE * sigmas[..., None] * sigmas[..., None, :])


def estimate_numbers(folder):
    """Those of estimate.json that another fit of the same data must give again."""
    saved = read_json(folder / "estimate.json")
    found = {key: saved[key] for key in ("converged", "method", "epoch", "units", "observations", "rejected")}
    found |= solution(saved["parameters"], saved["values"], saved["covariance"])
    found["weighted_rms"] = Near(saved["weighted_rms"], RELATIVE)
    if final := saved.get("final"):
        found["final"] = solution(final["parameters"], final["values"], final["covariance"])
    if consider := saved.get("consider"):
        found["consider"] = covariances(consider["joint"])
    return found


def _tolerance(table, rows, column):
    """Of a column of real numbers."""
    values = rows[column].abs().to_numpy()
    if column in STATE_COLUMNS:
        return (FITTED_STATE if table == "history" else TRUE_STATE)[STATE_COLUMNS.index(column)]
    if "type" in rows and column in ("value", "truth"):
        return rows["type"].astype(str).map(BY_TYPE).to_numpy()
    if column in ("prefit", "residual", "innovation", "updated"):
        return IN_SIGMAS * rows["sigma"].to_numpy()
    if table == "parameters" and column in ("truth", "first_guess", "correction", "estimate", "error"):
        return IN_SIGMAS * rows["sigma"].to_numpy()
    if "error_" in column:
        return IN_SIGMAS * rows[column.replace("error_", "sigma_")].to_numpy()
    if column in ("nees", "nis", "mean_nis", "weighted_rms") or table == "sweep":
        return IN_SIGMAS * (values + 0.1)
    if table in ("passes", "pass_statistics"):
        return 0.1 if column.endswith("_m") else 2e-3
    if "sigma_" in column or table == "parameters":
        return RELATIVE * values
    return 1e-6 * values if column == "sigma" else 1e-9 * values + 1e-12


def table_numbers(table, rows):
    """The columns, but for wording, for counts of iterations, and for times that another column holds."""
    left_out = {"reason", "warnings", "warned", "iterations", "rise", "culmination", "set"}
    return {
        column: Near(values.to_numpy(), _tolerance(table, rows, column))
        if values.dtype.kind == "f"
        else values.astype(object).fillna("").tolist()
        for column, values in rows.items()
        if column not in left_out
    }


def tables(folder):
    """Each table in a folder of results, and in the folders within it, by its path."""
    found = {path: pd.read_csv(path) for path in folder.rglob("*.csv")}
    found |= {path: pd.read_parquet(path) for path in folder.rglob("trials.parquet")}
    if (folder / "dataset.json").exists():
        names = read_json(folder / "dataset.json")["tables"]
        found |= {folder / name: pd.read_parquet(folder / name) for name in names}
    return {path.relative_to(folder).as_posix(): rows for path, rows in sorted(found.items())}


def numbers(folder):
    """All that the same job must give again."""
    held = tables(folder)
    if "sweep.csv" in held:  # a case's folder is named by a digest that covers the package's version
        for number, place in enumerate(held["sweep.csv"].pop("folder")):
            held = {name.replace(place, f"case {number}"): rows for name, rows in held.items()}
    found = {name: table_numbers((folder / name).stem, rows) for name, rows in held.items()}
    if (folder / "estimate.json").exists():
        found["estimate.json"] = estimate_numbers(folder)
    return found
