"""Random accelerations, on the radial, transverse and normal axes, that the force model leaves out.

Tapley, Schutz and Born, Statistical Orbit Determination (2004), section 4.9. The noise gathered over an
interval, Q = integral of Phi(t, s) G(s) q G(s)' Phi(t, s)' ds, is summed by Gauss-Legendre quadrature on
the orbit's own transition matrix, so it holds over a gap of hours as well as over seconds.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from simkit.core.arrays import Floats
from simkit.core.errors import InputError
from simkit.dynamics.elements import rtn_rotation
from simkit.estimation.linear import triangularize

_LONGEST_STEP = 300.0  # s, of the quadrature; it suits any Earth orbit
GAUSS_MARKOV_NAMES = ("acceleration.radial", "acceleration.transverse", "acceleration.normal")


def _quadrature(order: int) -> tuple[Floats, Floats, Floats]:
    """Nodes and weights on [0, 1], and the matrix of weights for integrals from each node to 1."""
    nodes, weights = legendre.leggauss(order)
    cardinal = np.linalg.inv(legendre.legvander(nodes, order - 1))
    remaining = -legendre.legval(nodes, legendre.legint(cardinal, lbnd=1)).T
    return (nodes + 1) / 2, weights / 2, remaining / 2


_NODES, _WEIGHTS, _REMAINING = _quadrature(5)


@dataclass(frozen=True, kw_only=True)
class ProcessNoise:
    """White accelerations, first-order Gauss-Markov accelerations, or both.

    Attributes:
        spectral_density: state noise compensation: q on each RTN axis, m^2/s^3. Over a short time dt it
            adds q dt to the variance of that velocity component.
        gauss_markov_sigma: steady-state sigma on each RTN axis, m/s^2. The filter gains three states,
            which start at zero with this sigma, and act on the orbit to first order.
        correlation_time: of the Gauss-Markov accelerations, s.
    """

    spectral_density: tuple[float, float, float] = (0.0, 0.0, 0.0)
    gauss_markov_sigma: tuple[float, float, float] | None = None
    correlation_time: float | None = None

    def __post_init__(self) -> None:
        sigma, time = self.gauss_markov_sigma, self.correlation_time
        if (sigma is None) != (time is None):
            raise InputError("Give gauss_markov_sigma and correlation_time together.")
        if sigma is not None and min(sigma) <= 0:
            raise InputError("gauss_markov_sigma must be three positive numbers (R, T, N).")

    @property
    def is_zero(self) -> bool:
        return not (any(self.spectral_density) or self.gauss_markov_sigma)

    def nodes(self, start: float, end: float) -> Floats:
        """The times at which `effect` needs the orbit: the quadrature nodes, then `end`."""
        count = math.ceil((end - start) / min(_LONGEST_STEP, self.correlation_time or math.inf))
        fractions = (np.arange(count)[:, None] + _NODES).ravel() / count
        return np.append(start + (end - start) * fractions, end)

    def effect(self, duration: float, states: Floats, transitions: Floats) -> tuple[Floats, Floats]:
        """What the noise does over one interval, given states (j, 6) and Phi (j, 6, 6) at the `nodes`.

        With g = 0 or 3 Gauss-Markov states after the orbit's six, returns their columns of the
        transition matrix (6 + g, g), and a square root of Q (6 + g, 6 + g).
        """
        count = (len(states) - 1) // _NODES.size
        step = duration / count
        kicks = np.zeros((len(states) - 1, 6, 3))
        kicks[:, 3:] = rtn_rotation(states[:-1]).mT
        # The change in the final state for a unit impulse on each axis at each node.
        response = (transitions[-1] @ np.linalg.solve(transitions[:-1], kicks)).reshape(count, -1, 6, 3)
        root_weights = np.sqrt(step * _WEIGHTS)[:, None, None]
        white = _side_by_side(response * root_weights * np.sqrt(self.spectral_density))
        if self.gauss_markov_sigma is None or self.correlation_time is None:
            return np.empty((6, 0)), triangularize(white.T).T

        # An acceleration present at one time goes on pushing, ever more weakly, until the end.
        fading = np.exp(-step * _NODES / self.correlation_time)[:, None, None]
        fade = math.exp(-step / self.correlation_time)
        lasting = np.zeros((count, _NODES.size, 9, 3))
        lasting[:, :, :6] = np.einsum("ij,sjab->siab", step * _REMAINING, response * fading)
        within = np.einsum("j,sjab->sab", step * _WEIGHTS, response * fading)
        onward = np.vstack([np.zeros((6, 3)), np.eye(3)])
        for index in reversed(range(count)):
            onward *= fade
            lasting[index] += onward
            onward[:6] += within[index]
        drive = np.multiply(self.gauss_markov_sigma, math.sqrt(2 / self.correlation_time))
        coloured = _side_by_side(lasting / fading * root_weights * drive)
        return onward, triangularize(np.hstack([np.pad(white, ((0, 3), (0, 0))), coloured]).T).T


def _side_by_side(blocks: Floats) -> Floats:
    """Blocks (steps, nodes, rows, 3) as one matrix with that many rows."""
    return np.moveaxis(blocks, 2, 0).reshape(blocks.shape[2], -1)
