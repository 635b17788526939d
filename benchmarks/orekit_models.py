"""A scenario's forces, sites and estimator, built in Orekit. The benchmarks and the tests both use it."""

import math
from typing import Any

import numpy as np

from examples.orekit_batch import start_orekit
from simkit import Scenario
from simkit.core.arrays import Floats
from simkit.core.constants import EARTH_MU, EARTH_RADIUS


class Orekit:
    """Covers EGM96, Sun and Moon, exponential drag and the cannonball, from a GCRF state at the start."""

    def __init__(self, scenario: Scenario) -> None:
        import jpype

        start_orekit()
        self.scenario, self.org = scenario, jpype.JPackage("org")
        self.Vector3D = self.org.hipparchus.geometry.euclidean.threed.Vector3D
        self.orekit = orekit = self.org.orekit
        self.gcrf = orekit.frames.FramesFactory.getGCRF()
        self.itrf = orekit.frames.FramesFactory.getITRF(orekit.utils.IERSConventions.IERS_2010, True)
        self.start = orekit.time.AbsoluteDate(scenario.time.start, orekit.time.TimeScalesFactory.getUTC())
        self.forces = self._forces()
        earth = orekit.bodies.OneAxisEllipsoid(6378137.0, 1 / 298.257223563, self.itrf)
        self.stations = {}
        for site in scenario.sites:
            longitude, latitude, height = site.geodetic
            place = orekit.frames.TopocentricFrame(
                earth, orekit.bodies.GeodeticPoint(latitude, longitude, height), site.name
            )
            station = self.stations[site.name] = orekit.estimation.measurements.GroundStation(place)
            for offset in ("PrimeMeridianOffset", "PolarOffsetX", "PolarOffsetY", "ClockOffset"):
                getattr(station, f"get{offset}Driver")().setReferenceDate(self.start)
        self.satellite = orekit.estimation.measurements.ObservableSatellite(0)

    def _forces(self) -> list[Any]:
        orekit, forces, craft = self.orekit, self.scenario.forces, self.scenario.spacecraft
        gravity, bodies = orekit.forces.gravity, orekit.bodies.CelestialBodyFactory
        degree, order = forces.gravity.degree, forces.gravity.order
        field = gravity.potential.GravityFieldFactory.getNormalizedProvider(
            degree, degree if order is None else order
        )
        sphere = orekit.bodies.OneAxisEllipsoid(EARTH_RADIUS, 0.0, self.itrf)
        built = [gravity.HolmesFeatherstoneAttractionModel(self.itrf, field)]
        built += [gravity.ThirdBodyAttraction(bodies.getBody(name.title())) for name in forces.third_bodies]
        if air := forces.drag:
            model = orekit.models.earth.atmosphere.SimpleExponentialAtmosphere
            atmosphere = model(sphere, air.density, air.altitude, air.scale_height)
            built.append(
                orekit.forces.drag.DragForce(
                    atmosphere, orekit.forces.drag.IsotropicDrag(craft.drag_area, craft.cd)
                )
            )
        if forces.srp:
            surface = orekit.forces.radiation.IsotropicRadiationSingleCoefficient(craft.srp_area, craft.cr)
            pressure = orekit.forces.radiation.SolarRadiationPressure
            built.append(pressure(149597870700.0, 4.56e-6, bodies.getSun(), sphere, surface))
        return built

    def builder(self, state: Floats, tolerance: float, longest_step: float = 300.0) -> Any:
        """A DOP853 propagator's builder; `tolerance` is in metres. It integrates equinoctial elements."""
        orekit = self.orekit
        coordinates = orekit.utils.PVCoordinates(
            self.Vector3D(*state[:3].tolist()), self.Vector3D(*state[3:].tolist())
        )
        orbit = orekit.orbits.EquinoctialOrbit(coordinates, self.gcrf, self.start, EARTH_MU)
        conversion = orekit.propagation.conversion
        integrator = conversion.DormandPrince853IntegratorBuilder(1e-4, longest_step, tolerance)
        builder = conversion.NumericalPropagatorBuilder(
            orbit, integrator, orekit.orbits.PositionAngleType.TRUE, 1.0
        )
        builder.setMass(self.scenario.spacecraft.mass)
        for force in self.forces:
            builder.addForceModel(force)
        return builder

    def ephemeris(self, state: Floats, tolerance: float, longest_step: float = 300.0) -> Any:
        """The arc, as a propagator that can be read at any time."""
        propagator = self.builder(state, tolerance, longest_step).buildPropagator()
        generator = propagator.getEphemerisGenerator()
        propagator.propagate(self.start.shiftedBy(self.scenario.time.duration))
        return generator.getGeneratedEphemeris()

    def numbers(self, coordinates: Any) -> Floats:
        return np.array([*coordinates.getPosition().toArray(), *coordinates.getVelocity().toArray()])

    def states(self, ephemeris: Any, t: Floats) -> Floats:
        return np.array(
            [
                self.numbers(ephemeris.getPVCoordinates(self.start.shiftedBy(each), self.gcrf))
                for each in t.tolist()
            ]
        )

    def measurement(self, kind: str, site: str, date: Any, value: Any, sigma: Any) -> Any:
        """A two-way range or range rate in SI, or an az/el pair in radians."""
        kinds, station = self.orekit.estimation.measurements, self.stations[site]
        if kind == "range":
            return kinds.Range(station, True, date, value, sigma, 1.0, self.satellite)
        if kind == "range_rate":
            return kinds.RangeRate(station, date, value, sigma, 1.0, True, self.satellite)
        return kinds.AngularAzEl(station, date, value, sigma, [1.0, 1.0], self.satellite)

    def fit(
        self, guess: Floats, measurements: list[Any], tolerance: float, *, cd: bool = False
    ) -> tuple[Floats, Floats]:
        """A Gauss-Newton batch fit: the state at the start and its covariance."""
        orekit, builder = self.orekit, self.builder(guess, tolerance)
        for driver in builder.getPropagationParametersDrivers().getDrivers():
            if str(driver.getName()) == "drag coefficient":
                driver.setValue(self.scenario.spacecraft.cd)
                driver.setSelected(cd)
        squares = self.org.hipparchus.optim.nonlinear.vector.leastsquares
        optimizer = squares.GaussNewtonOptimizer(self.org.hipparchus.linear.QRDecomposer(1e-11), False)
        estimator = orekit.estimation.leastsquares.BatchLSEstimator(optimizer, builder)
        estimator.setParametersConvergenceThreshold(1e-2)  # metres
        estimator.setMaxIterations(25)
        estimator.setMaxEvaluations(25)
        for measurement in measurements:
            estimator.addMeasurement(measurement)
        orbit = estimator.estimate()[0].getInitialState().getOrbit()
        self.evaluations = int(estimator.getEvaluationsCount())
        elements = np.array(estimator.getPhysicalCovariances(math.ulp(0.0)).getData())[:6, :6]
        to_state = np.linalg.inv(self._by_state(orbit))
        return self.numbers(orbit.getPVCoordinates()), to_state @ elements @ to_state.T

    def _by_state(self, orbit: Any) -> Floats:
        import jpype

        jacobian = jpype.JArray(jpype.JDouble, 2)([[0.0] * 6] * 6)
        orbit.getJacobianWrtCartesian(self.orekit.orbits.PositionAngleType.TRUE, jacobian)
        return np.array(jacobian)
