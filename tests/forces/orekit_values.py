"""Writes data/orekit.json: what Orekit computes for the cases of `cases.py`."""

import json
import math
import tempfile
from pathlib import Path

import jpype
import numpy as np

from examples.orekit_batch import start_orekit
from simkit.core.constants import EARTH_MU, EARTH_RADIUS
from tests.forces import cases

start_orekit()
ok = jpype.JPackage("org").orekit
Vector = jpype.JClass("org.hipparchus.geometry.euclidean.threed.Vector3D")
IERS = ok.utils.IERSConventions.IERS_2010
GCRF, ITRF = ok.frames.FramesFactory.getGCRF(), ok.frames.FramesFactory.getITRF(IERS, True)
UT1 = ok.time.TimeScalesFactory.getUT1(IERS, True)
EPOCH = ok.time.AbsoluteDate(cases.START, ok.time.TimeScalesFactory.getUTC())
SPHERE = ok.bodies.OneAxisEllipsoid(EARTH_RADIUS, 0.0, ITRF)
MASS = float(cases.BOX_WING["mass"])
# Orekit's QSW frame is RTN; the body's x, y, z are its T, N, R.
NADIR = ok.attitudes.LofOffset(GCRF, ok.frames.LOFType.QSW)


def vector(numbers):
    return Vector(*map(float, numbers))


def body(name):
    return ok.bodies.CelestialBodyFactory.getBody(name.upper())


def spacecraft_state(t, state):
    motion = ok.utils.PVCoordinates(vector(state[:3]), vector(state[3:]))
    orbit = ok.orbits.CartesianOrbit(motion, GCRF, EPOCH.shiftedBy(float(t)), EARTH_MU)
    return ok.propagation.SpacecraftState(orbit, NADIR.getAttitude(orbit, orbit.getDate(), GCRF)).withMass(
        MASS
    )


def accelerations(force):
    states = map(spacecraft_state, cases.TIMES, cases.STATES)
    return [list(force.acceleration(s, force.getParameters(s.getDate())).toArray()) for s in states]


def solid_tides(system):
    system = ok.forces.gravity.potential.TideSystem.valueOf(system)
    arguments = ITRF, EARTH_RADIUS, EARTH_MU, system, True, math.nan, -1, IERS, UT1, body("sun"), body("moon")
    return ok.forces.gravity.SolidTides(*arguments)


def ocean_tides(reader):
    potential = ok.forces.gravity.potential
    potential.GravityFieldFactory.clearOceanTidesReaders()
    potential.GravityFieldFactory.addOceanTidesReader(reader)
    return ok.forces.gravity.OceanTides(ITRF, EARTH_RADIUS, EARTH_MU, False, math.nan, -1, 6, 6, IERS, UT1)


def heights_reader():
    amplitudes = jpype.JClass("java.util.HashMap")()
    table_6_7 = {55565: 0.02793, 75555: -0.06663, 145555: -0.26221, 165555: 0.36878, 255555: 0.63192}
    for doodson, metres in table_6_7.items():
        amplitudes.put(jpype.JInt(doodson), metres)
    potential = ok.forces.gravity.potential
    load = potential.OceanLoadDeformationCoefficients.IERS_2010
    return potential.FESCHatEpsilonReader("heights.dat", 0.01, math.radians(1), load, amplitudes)


def box_wing():
    panels = jpype.JClass("java.util.ArrayList")()
    for plate in cases.BOX_WING["plates"]:
        given = plate.get("axis", plate["normal"])
        if isinstance(given, str):
            given = [int(given[0] + "1") * (given[1] == axis) for axis in "xyz"]
        along, specular = vector(np.roll(given, 1)).normalize(), plate["specular"]
        surface = cases.BOX_WING["cd"], 0.0, 1 - specular - plate["diffuse"], specular
        if "axis" in plate:
            panels.add(ok.forces.PointingPanel(along, body("sun"), float(plate["area"]), *surface))
        else:
            panels.add(ok.forces.FixedPanel(along, float(plate["area"]), "two_sided" in plate, *surface))
    return ok.forces.BoxAndSolarArraySpacecraft(panels)


def attitude(frame):
    if frame == "GCRF":
        return ok.attitudes.FrameAlignedProvider(GCRF)
    return ok.attitudes.LofOffset(
        GCRF, ok.frames.LOFType.valueOf({"RTN": "QSW", "VNB": "VNC"}.get(frame, frame))
    )


def fly(impulses=(), burn=None):
    """The state after 6000 s about a point mass."""
    integrator = jpype.JClass("org.hipparchus.ode.nonstiff.DormandPrince853Integrator")(
        1e-6, 10.0, 1e-9, 1e-14
    )
    propagator = ok.propagation.numerical.NumericalPropagator(integrator)
    propagator.setOrbitType(ok.orbits.OrbitType.CARTESIAN)
    propagator.setInitialState(spacecraft_state(0, cases.STATES[0]))
    for one in impulses:
        trigger = ok.propagation.events.DateDetector(EPOCH.shiftedBy(float(one["time"])))
        kick = ok.forces.maneuvers.ImpulseManeuver(trigger, attitude(one["frame"]), vector(one["dv"]), 300.0)
        propagator.addEventDetector(kick)
    if burn:
        dv, exhaust, duration = vector(burn["dv"]), 9.80665 * burn["isp"], float(burn["duration"])
        thrust = MASS * -math.expm1(-dv.getNorm() / exhaust) * exhaust / duration
        arguments = duration, thrust, float(burn["isp"]), attitude(burn["frame"]), dv.normalize()
        start = EPOCH.shiftedBy(float(burn["time"]))
        propagator.addForceModel(ok.forces.maneuvers.ConstantThrustManeuver(start, *arguments))
    end = propagator.propagate(EPOCH.shiftedBy(6000.0)).getPVCoordinates()
    return [*end.getPosition().toArray(), *end.getVelocity().toArray()]


def offer_ocean_files(folder):
    """Orekit needs every term of a wave, so it gets copies that list the missing ones as zero."""
    for name in ("stokes.dat", "heights.dat"):
        rows = [line.split() for line in (cases.DATA / name).read_text().splitlines()[2:]]
        given = {(row[0], int(row[2]), int(row[3])): row[4:] for row in rows}
        lines = [
            " ".join([wave, "W", str(n), str(m), *given.get((wave, n, m), ["0.0"] * len(rows[0][4:]))])
            for wave in dict.fromkeys(row[0] for row in rows)
            for n in range(7)
            for m in range(n + 1)
        ]
        (folder / name).write_text("\n".join(lines) + "\n")
    crawler = ok.data.DirectoryCrawler(jpype.JClass("java.io.File")(str(folder)))
    ok.data.DataContext.getDefault().getDataProvidersManager().addProvider(crawler)


def main(folder):
    offer_ocean_files(folder)
    air = ok.models.earth.atmosphere.SimpleExponentialAtmosphere(SPHERE, 3.614e-13, 700e3, 88667.0)
    forces = {
        "tide_free": lambda: solid_tides("TIDE_FREE"),
        "zero_tide": lambda: solid_tides("ZERO_TIDE"),
        "stokes.dat": lambda: ocean_tides(ok.forces.gravity.potential.FESCnmSnmReader("stokes.dat", 1e-11)),
        "heights.dat": lambda: ocean_tides(heights_reader()),
        "relativity": lambda: ok.forces.gravity.Relativity(EARTH_MU),
        "plate_radiation": lambda: ok.forces.radiation.SolarRadiationPressure(
            149597870700.0, 4.56e-6, body("sun"), SPHERE, box_wing()
        ),
        "plate_drag": lambda: ok.forces.drag.DragForce(air, box_wing()),
    }
    values = {name: accelerations(force()) for name, force in forces.items()}
    values |= {
        name: accelerations(ok.forces.gravity.ThirdBodyAttraction(body(name))) for name in cases.PLANETS
    }
    values |= {"impulses": fly(impulses=cases.IMPULSES), "burn": fly(burn=cases.BURN)}
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in values.items())
    (cases.DATA / "orekit.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
