"""Real laser ranges, against Orekit's fit of them and an independent prediction of the orbit."""

import numpy as np
import pandas as pd

import simkit
from simkit.core.constants import SPEED_OF_LIGHT
from tests.real_data.cases import fitted, load, report
from tests.support import shared

REFLECTOR_TO_CENTRE = 0.251
OREKIT_SCATTER, OREKIT_MISS = 0.261, 0.62
PREDICTED_POSITION = [7526994.072, -9646309.832, 1464110.239]  # EME2000


def normal_points(path):
    """The ranges in a CRD file whose tags are times of transmission, tagged at reception."""
    for line in path.read_text().lower().splitlines():
        match line.split():
            case ["h2", _, station, *_]:
                site = station
            case ["h4", _, year, month, day, *_]:
                midnight = pd.Timestamp(int(year), int(month), int(day))
            case ["11", sent, flight, _, "2", *_]:
                received = midnight + pd.to_timedelta(float(sent) + float(flight), unit="s")
                yield received.isoformat(), site, SPEED_OF_LIGHT * float(flight) / 2 + REFLECTOR_TO_CENTRE


def test_laser_ranges_fit_as_well_as_in_orekit():
    points = normal_points(shared("data/lageos2/lageos2_20160214.npt"))
    fit = fitted(load("laser"), pd.DataFrame(points, columns=["time", "site", "range_m"]))
    predicted = fit.scenario.updated({"orbit.position": PREDICTED_POSITION, "time.duration": 60})
    miss = np.linalg.norm(fit.state[:3] - simkit.propagate(predicted).to_frame().loc[0, "x_m":"z_m"].tolist())
    biases = ", ".join(f"{bias:.2f}" for bias in fit.values[6:])
    report("Laser", fit, f"{fit.rms['range']:.3f} m, {miss:.2f} m from the prediction, biases {biases} m")
    assert len(fit.observations) == 95
    assert fit.rms["range"] < OREKIT_SCATTER / 2
    assert miss < OREKIT_MISS
