"""A million observations, and a Monte Carlo trial, beside Orekit."""

import time

import numpy as np

import simkit
from benchmarks.orekit_models import Orekit
from benchmarks.timing import case, duration, median_time, nudged, nudged_scenarios, show

_OREKIT_TOLERANCE = 1e-4  # m; the propagation benchmark shows what this is worth
_PIECES = 20  # Orekit keeps every measurement that it generates, so it gets the day in pieces


def million() -> simkit.Scenario:
    """Two-way range and range rate from one site with no mask, 500,000 samples of each in a day."""
    site = {
        "name": "San Jose",
        "latitude": 37.3352,
        "longitude": -121.8811,
        "height": 25,
        "min_elevation": -90,
    }
    tracking = [
        {"type": "range", "sigma": 5, "step": 0.1728},
        {"type": "range_rate", "sigma": 1e-3, "step": 0.1728},
    ]
    return case("leo-zonal").updated({"sites": [site], "tracking": tracking})


def _generate(orekit: Orekit, ephemeris: object, piece: int) -> int:
    generation, random = orekit.orekit.estimation.measurements.generation, orekit.org.hipparchus.random
    generator, station = generation.Generator(), orekit.stations["San Jose"]
    satellite, gathered = generator.addPropagator(ephemeris), generation.GatheringSubscriber()
    for builder, sigma in ((generation.RangeBuilder, 5.0), (generation.RangeRateBuilder, 1e-3)):
        variance = orekit.org.hipparchus.linear.MatrixUtils.createRealDiagonalMatrix([sigma**2])
        noise = random.CorrelatedRandomVectorGenerator(
            variance, 1e-20, random.GaussianRandomGenerator(random.Well19937a(piece))
        )
        selector = orekit.orekit.time.FixedStepSelector(0.1728, None)
        generator.addScheduler(
            generation.ContinuousScheduler(builder(noise, station, True, sigma, 1.0, satellite), selector)
        )
    generator.addSubscriber(gathered)
    length = orekit.scenario.time.duration / _PIECES
    generator.generate(
        orekit.start.shiftedBy(piece * length), orekit.start.shiftedBy((piece + 1) * length - 0.01)
    )
    return int(gathered.getGeneratedMeasurements().size())


def observations() -> None:
    scenario = million()
    ours, count = median_time(simkit.simulate, nudged_scenarios(scenario, 8)), len(simkit.simulate(scenario))
    orekit, state = Orekit(scenario), nudged(scenario, 1)[0]
    _generate(orekit, orekit.ephemeris(state, _OREKIT_TOLERANCE), 0)  # lets Java compile
    start = time.perf_counter()
    ephemeris = orekit.ephemeris(state, _OREKIT_TOLERANCE)
    made = sum(_generate(orekit, ephemeris, piece) for piece in range(_PIECES))
    theirs = time.perf_counter() - start
    rows = [
        ("simkit.simulate", str(count), duration(ours), ""),
        ("Orekit's Generator", str(made), duration(theirs), f"{theirs / ours:.0f}"),
    ]
    show(
        "Two-way range and range rate with light time and noise",
        ["", "observations", "time", "times ours"],
        rows,
    )


def trial() -> None:
    """Orekit is timed on its fit alone; simkit's time includes the noise and the statistics."""
    scenario = case("montecarlo")
    seeds = [scenario.updated({"seed": seed}) for seed in range(4)]
    ours = median_time(lambda each: simkit.montecarlo(each, trials=2000, workers=1), seeds) / 2000
    orekit, generator, fits = Orekit(scenario), np.random.default_rng(0), []
    for seed in range(8):
        data = simkit.simulate(scenario, seed=seed)
        rows = data.to_frame()[["type", "site", "t_s", "value", "sigma"]].itertuples(index=False)
        measured = [
            orekit.measurement(kind, site, orekit.start.shiftedBy(t), value, sigma)
            for kind, site, t, value, sigma in rows
        ]
        fits.append((data.truth.states[0] + generator.normal(size=6) * np.repeat([100, 0.1], 3), measured))
    theirs = median_time(lambda fit: orekit.fit(*fit, _OREKIT_TOLERANCE, cd=True), fits, warm_ups=3)
    both = median_time(lambda each: simkit.montecarlo(each, trials=10000, workers=2), seeds[:1], warm_ups=0)
    rows = [
        ("simkit.montecarlo, over 2000 trials", duration(ours), ""),
        (f"Orekit's batch fit, {orekit.evaluations} evaluations", duration(theirs), f"{theirs / ours:.0f}"),
        ("10,000 trials on 2 workers, start-up included", duration(both), ""),
    ]
    show(f"One trial: {len(measured)} observations, 7 parameters", ["", "time", "times ours"], rows)


def main() -> None:
    observations()
    trial()
