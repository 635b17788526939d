"""The linear least-squares problem inside each iteration, reduced to a triangle by QR.

Tapley, Schutz and Born, Statistical Orbit Determination (2004), chapter 5.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.linalg import blas, lapack

from simkit.core.arrays import Floats
from simkit.core.errors import InputError

# Beyond this condition, partials good to ten digits cannot tell the problem from a singular one.
SINGULAR_CONDITION = 1e10


class RankDeficientError(InputError):
    """The data and the prior leave some combination of parameters undetermined.

    `directions` is (d, n): changes of the parameters `names`, in their own units, that alter no residual.
    """

    def __init__(self, message: str, names: tuple[str, ...] = (), directions: Floats | None = None) -> None:
        super().__init__(message)
        self.names = names
        self.directions = directions


@cache
def _upper_mask(rows: int, columns: int) -> Floats:
    return np.asfortranarray(np.triu(np.ones((rows, columns))))


def triangularize(matrix: Floats) -> Floats:
    """The (c, c) factor R of the QR decomposition of an (r, c) matrix, which may be overwritten."""
    rows, columns = matrix.shape
    if rows < columns:
        matrix = np.vstack([matrix, np.zeros((columns - rows, columns))])
    packed: Floats = lapack.dgeqrf(matrix, overwrite_a=1)[0]
    return packed[:columns] * _upper_mask(columns, columns)


class SquareRootInformation:
    """min |A s - b| as min |r (scale * s) - z|, with r upper triangular and its columns of unit length.

    Householder QR is backward stable column by column (Higham, Accuracy and Stability of Numerical
    Algorithms, 2002, chapter 19), so scaling the columns of R is as good as scaling those of A.
    `condition` is the largest row norm of r^-1, and NaN if A is not finite.
    """

    __slots__ = ("condition", "inverse", "r", "scale", "z")

    def __init__(self, augmented: Floats) -> None:
        """Factor [A b], which is overwritten if it is in Fortran order."""
        packed = triangularize(augmented)
        r = packed[:-1, :-1]
        self.z: Floats = packed[:-1, -1]
        self.scale: Floats = np.hypot.reduce(r, axis=0)
        if not self.scale.all():
            self.scale[self.scale == 0] = 1.0
        self.r: Floats = r / self.scale
        inverse, singular = lapack.dtrtri(self.r)
        self.inverse: Floats = inverse
        self.condition = math.inf if singular else float(np.hypot.reduce(inverse, axis=1).max())

    @property
    def deficient(self) -> bool:
        return not self.condition < SINGULAR_CONDITION

    def solve(self) -> tuple[Floats, float]:
        """The step, and its length in sigmas. Unobservable combinations, if any, are left unchanged."""
        if self.deficient:
            scaled = np.linalg.lstsq(self.r, self.z, rcond=1 / SINGULAR_CONDITION)[0]
            return scaled / self.scale, blas.dnrm2(self.r @ scaled)
        return blas.dtrsv(self.r, self.z) / self.scale, blas.dnrm2(self.z)

    def solve_within(self, lower: Floats, upper: Floats) -> tuple[Floats, float]:
        """As `solve`, with lower <= step <= upper (Stark and Parker 1995, bounded-variable least squares)."""
        step, length = self.solve()
        if ((lower <= step) & (step <= upper)).all():
            return step, length
        from scipy.optimize import lsq_linear  # slow to import, and seldom needed

        limits = (lower * self.scale, upper * self.scale)
        found = lsq_linear(self.r, self.z, limits, method="bvls", tol=1e-14, max_iter=20 * step.size)
        step = np.select([found.active_mask < 0, found.active_mask > 0], [lower, upper], found.x / self.scale)
        return step, self.length(step)

    def length(self, step: Floats) -> float:
        """The Mahalanobis length of a step."""
        return float(blas.dnrm2(self.r @ (step * self.scale)))

    def damped(self, diagonal: Floats) -> "SquareRootInformation":
        """The problem with |diagonal * s|^2 added to its cost."""
        n = self.z.size
        stacked = np.zeros((2 * n, n + 1), order="F")
        stacked[:n, :n], stacked[:n, n] = self.r * self.scale, self.z
        stacked[n:, :n] = np.diag(diagonal)
        return SquareRootInformation(stacked)

    def covariance_root(self) -> Floats:
        """S such that S S' = (A' A)^-1."""
        return self.inverse / self.scale[:, None]

    def weakest(self, names: Sequence[str]) -> tuple[Floats, str]:
        """The unobservable directions (d, n), or else the least observable one, and the same in words."""
        _, singular_values, basis = np.linalg.svd(self.r)
        basis = basis[-max(1, int(np.count_nonzero(singular_values < 1 / SINGULAR_CONDITION))) :]
        # Elimination separates combinations that the SVD returns mixed together.
        for row in range(len(basis)):
            pivot = np.argmax(np.abs(basis[row]).round(6))
            leading = basis[row] / basis[row, pivot]
            basis -= np.outer(basis[:, pivot], leading)
            basis[row] = leading
        phrases = []
        directions = basis / self.scale
        for scaled, direction in zip(basis, directions, strict=True):
            involved = np.flatnonzero(np.abs(scaled) > 1e-3).tolist()
            direction /= direction[involved[0]]
            changes = ", ".join(f"{names[i]} by {direction[i]:+.4g}" for i in involved)
            phrases.append(names[involved[0]] if len(involved) == 1 else f"a joint change of {changes}")
        return directions, ", and also ".join(phrases)

    def rank_error(self, names: Sequence[str]) -> RankDeficientError:
        directions, words = self.weakest(names)
        return RankDeficientError(
            f"The data leave {words} unobservable. Give a prior to a parameter named here, "
            "do not solve for it, or add data that depend on it.",
            tuple(names),
            directions,
        )
