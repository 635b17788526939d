"""A small orbit model that shares no code with the product: two bodies and J2, integrated by scipy.

Partials are by complex steps.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from simkit.estimation.filters.model import DynamicObjective, Motion
from simkit.estimation.objective import Evaluation

MU, RADIUS, SPIN = 3.986004415e14, 6378136.3, 7.2921158543e-5
STATE = np.array([757700, 5222607, 4851500, 2213.21, 4678.34, -5371.30])
STATIONS = np.array([[-5127510, -3794160, 0], [3860910, 3238490, 3898094], [549505, -1380872, 6182197.0]])
TINY = 1e-30


def rates(x, mu=MU, j2=0.0):
    """The derivative of states (6, ...)."""
    r, v = x[:3], x[3:]
    radius = np.sqrt((r * r).sum(axis=0))
    oblate = 1.5 * j2 * (RADIUS / radius) ** 2
    acceleration = -mu / radius**3 * r * (1 + oblate * (1 - 5 * (r[2] / radius) ** 2))
    acceleration[2] -= 2 * mu / radius**3 * oblate * r[2]
    return np.concatenate([v, acceleration])


def integrate(columns, start, times, **constants):
    """States (j, 6, k) from states (6, k)."""
    found = solve_ivp(
        lambda _, y: rates(y.reshape(6, -1), **constants).ravel(),
        (start, times[-1]),
        columns.ravel(),
        method="DOP853",
        t_eval=times,
        rtol=3e-14,
        atol=1e-10,
        first_step=min(abs(times[-1] - start), 60),
    )
    if not found.success:
        return np.full((len(times), *columns.shape), np.nan)
    return found.y.T.reshape(len(times), 6, -1)


def spun(fixed, times):
    """Inertial positions (m, 3) of Earth-fixed ones."""
    x, y, z = np.broadcast_to(fixed, (len(times), 3)).T
    cos, sin = np.cos(SPIN * times), np.sin(SPIN * times)
    return np.column_stack([cos * x - sin * y, sin * x + cos * y, z])


@dataclass
class Tracking:
    """Range and range rate. Vectors are two-body states."""

    times: np.ndarray
    stations: np.ndarray
    is_rate: np.ndarray
    observed: np.ndarray

    def propagate_many(self, vectors, start, times, *, partials):
        k, n = vectors.shape
        if partials:
            vectors = (vectors[:, None] + 1j * TINY * np.eye(n)).reshape(-1, n)
        states = integrate(vectors.T[:6], start, times).reshape(len(times), 6, k, -1)
        states = states.transpose(2, 0, 1, 3)
        sensitivities = np.zeros((k, len(times), 6, n))
        sensitivities[..., : states.shape[3]] = states.imag / TINY
        return Motion(states[..., 0].real, sensitivities if partials else None)

    def computed(self, rows, vectors):
        fixed = STATIONS[self.stations[rows]]
        site = spun(fixed, self.times[rows])
        sight, motion = vectors[:, :3] - site, vectors[:, 3:6] - SPIN * site[:, [1, 0, 2]] * [-1, 1, 0]
        distance = np.sqrt((sight * sight).sum(axis=1))
        return np.where(self.is_rate[rows], (sight * motion).sum(axis=1) / distance, distance)

    def observe(self, rows, vectors, *, partials):
        residuals, n = self.observed[rows] - self.computed(rows, vectors), vectors.shape[1]
        if not partials:
            return Evaluation(residuals)
        nudged = (vectors[:, None] + 1j * TINY * np.eye(n)).reshape(-1, n)
        return Evaluation(residuals, self.computed(np.repeat(rows, n), nudged).imag.reshape(-1, n) / TINY)

    def batch(self, request):
        """The evaluation for a least-squares solver, with the epoch at 0."""
        return self.observe_orbit(request.x, 0.0, partials=True)

    def observe_orbit(self, vector, start, *, partials):
        times, index = np.unique(self.times, return_inverse=True)
        states, slopes = np.empty((len(times), 6)), np.empty((len(times), 6, vector.size))
        for side in (np.flatnonzero(times < start)[::-1], np.flatnonzero(times >= start)):
            if side.size:
                motion = self.propagate_many(vector[None], start, times[side], partials=True)
                states[side], slopes[side] = motion.states[0], motion.sensitivities[0]
        vectors = np.tile(vector, (index.size, 1))
        vectors[:, :6] = states[index]
        local = self.observe(np.arange(index.size), vectors, partials=True)
        jacobian = np.einsum("mi,min->mn", local.jacobian[:, :6], slopes[index])
        jacobian[:, 6:] += local.jacobian[:, 6:]
        return Evaluation(local.residuals, jacobian)


@dataclass(frozen=True, eq=False, kw_only=True)
class TrackedObjective(DynamicObjective):
    """An objective with `Tracking` for its dynamics and its observations."""

    def evaluate(self, vector, *, partials):
        return self.dynamics.observe_orbit(vector, self.start, partials=partials)

    def observe_many(self, rows, vectors, *, partials):
        return self.dynamics.observe(rows, vectors, partials=partials)
