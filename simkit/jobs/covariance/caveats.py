"""Warnings of where a scenario goes beyond what linear covariance analysis describes."""

from collections.abc import Iterator

import numpy as np

from simkit.core.arrays import Floats
from simkit.core.parameters import Kind
from simkit.determination.diagnostics import poorly_determined
from simkit.estimation.covariance import standard_deviations
from simkit.estimation.filters.sequential import NONLINEAR_FILTERS
from simkit.estimation.solution import Solution
from simkit.jobs.covariance.sources import Analysis
from simkit.results.error_budget import ErrorBudget, Source

_EXCESS = 1.02  # of a sigma; a study of a thousand trials cannot see less
_NEAR_BOUND = 3.0  # sigmas
_OTHER_PASSES = 1e5  # m; some 15 s of a low orbit, which begins to change the samples of a pass
_FAR_FROM_TRUTH = 1e4  # m; a range of 1000 km then bends by 50 m
_MOST_NAMED = 6


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _noise_keys(analysis: Analysis) -> list[str]:
    """The keys by which the weights of the fit differ from the noise."""
    settings, tracking = analysis.scenario.estimate, analysis.scenario.tracking
    keys = {
        "estimate.sigma_scale": settings.sigma_scale != 1,
        "estimate.file_sigmas": not settings.file_sigmas,
        "correlated_sigma": any(entry.correlated_sigma for entry in tracking),
        "outlier_rate": any(entry.outlier_rate for entry in tracking) and not analysis.edited,
    }
    return [key for key, applies in keys.items() if applies]


def _excess(source: Source, total: Floats) -> float:
    """The most by which its actual variance exceeds its stated one, as a share of the `total` variances."""
    if source.actual is None:
        return 0.0
    excess = source.actual.variances - (source.stated.variances if source.stated else 0.0)
    return float(np.max(excess[total > 0] / total[total > 0], initial=0.0))


def _of_actual_error(analysis: Analysis, budget: ErrorBudget) -> Iterator[str]:
    excesses = {source: _excess(source, budget.total.variances) for source in budget.sources}
    causes = [
        f"the noise ({', '.join(_noise_keys(analysis))})" if source.kind == "noise" else source.name
        for source in sorted(excesses, key=excesses.__getitem__, reverse=True)
        if excesses[source] > (_EXCESS**2 - 1) / len(excesses)
    ]
    if sum(excesses.values()) > _EXCESS**2 - 1:
        yield (
            f"The covariance leaves out errors that the simulated truth has, from: {_listed(causes)}. "
            "The budget gives them as actual errors, and a requirement counts them. "
            "Solve for them, consider them, or mend the estimator's model or weights."
        )
    noise = budget.sources[0]
    assert noise.actual and noise.stated
    if _noise_keys(analysis) and (noise.stated.start > _EXCESS**2 * noise.actual.start).diagonal().all():
        yield (
            f"The fit takes the noise for larger than it is ({', '.join(_noise_keys(analysis))}), "
            "so the covariance overstates its effect. The budget gives the actual error too."
        )


def _of_data(analysis: Analysis) -> Iterator[str]:
    settings, tracking = analysis.scenario.estimate, analysis.scenario.tracking
    if any(entry.dropout for entry in tracking):
        yield (
            "With `dropout`, each observation counts by its chance of being kept. "
            "Where few are kept, real fits are worse than that on average."
        )
    editing = "estimate.reject_sigma" if settings.loss == "linear" else "estimate.loss"
    if analysis.edited and any(entry.outlier_rate for entry in tracking):
        yield (
            f"The analysis takes it that {editing} removes every outlier and nothing else. "
            "Real fits do worse: `simkit montecarlo` shows by how much."
        )
    elif analysis.edited:
        yield f"The analysis is of plain least squares: it leaves out what {editing} does to good data."
    if analysis.fit.process_noise and analysis.rows.noise.correlated:
        yield (
            "With process noise, the noise of `correlated_sigma` is analysed as if it were white, "
            "which usually understates its effect. Use `simkit montecarlo`."
        )


def _of_bounds(analysis: Analysis, budget: ErrorBudget) -> Iterator[str]:
    if (bounds := analysis.posed.bounds) is None:
        return
    values, reach = analysis.fit.problem.guess, _NEAR_BOUND * standard_deviations(budget.total.start)
    near = np.flatnonzero((values - reach < bounds[0]) | (values + reach > bounds[1])).tolist()
    if near:
        yield (
            f"The analysis ignores estimate.bounds, which would often stop "
            f"{_listed([analysis.posed.parameters[k] for k in near])}. Use `simkit montecarlo`."
        )


def _of_manoeuvres(analysis: Analysis) -> Iterator[str]:
    uncertain = {
        *analysis.posed.parameters,
        *(p.name for p in (*analysis.considered, *analysis.truth.sigmas)),
    }
    burns = [parameter for parameter in analysis.known if parameter.kind is Kind.MANOEUVRE]
    allowed_for = {parameter.group for parameter in burns if parameter.name in uncertain}
    exact = list(dict.fromkeys(p.group for p in burns if p.group not in allowed_for))
    if exact and any(0 <= t < analysis.t_s[-1] for t in analysis.posed.dynamics.propagator.jumps):
        yield (
            f"The analysis takes {_listed(exact)} as exactly known. "
            "Give the error of a manoeuvre a sigma in [estimate.consider], or solve for it."
        )


def _of_linearity(analysis: Analysis, budget: ErrorBudget) -> Iterator[str]:
    fit, method = analysis.fit, analysis.scenario.estimate.method
    rejected = np.zeros(len(fit.residuals), bool)
    solution = Solution(fit.problem.guess, budget.formal.start, residuals=fit.residuals, rejected=rejected)
    yield from poorly_determined(fit.problem, solution, own_prior=True, one_orbit=not fit.process_noise)
    if method in NONLINEAR_FILTERS:
        yield (
            f"The analysis is of a linear filter. The {method} does as well only while its errors stay "
            "small: `simkit montecarlo` shows whether they do."
        )
    radial, transverse = budget.on_rtn_axes(budget.total.along)[:, :2].T
    # An error s along a circle of radius r lies s^2 / 2r below the tangent, and s^2 has an RMS of sqrt(3).
    sag = np.sqrt(3) * transverse**2 / (2 * np.linalg.norm(budget.states[:, :3], axis=1))
    if len(curved := np.flatnonzero((sag > radial) & (radial > 0))):
        yield (
            f"By {budget.t_s[curved[0]]:.0f} s after the start, the error along the track is so large "
            "that the curve of the orbit shows. The radial sigma is then too small."
        )
    in_arc = budget.t_s <= analysis.scenario.time.duration
    if np.linalg.norm(analysis.dispersed[1][in_arc, :3], axis=(1, 2)).max() > _OTHER_PASSES:
        yield (
            f"[dispersion] moves the orbit by over {_OTHER_PASSES / 1e3:g} km, which changes its passes. "
            "The analysis is of the mean orbit and its passes alone."
        )
    drift = np.linalg.norm((fit.states - budget.states)[:, :3], axis=1)
    if fit.process_noise and drift[in_arc].max() > _FAR_FROM_TRUTH:
        yield (
            f"The estimator's orbit drifts over {_FAR_FROM_TRUTH / 1e3:g} km from the truth, so the effect "
            "of the model difference is only a rough guide. Use `simkit montecarlo`."
        )


def caveats(analysis: Analysis, budget: ErrorBudget) -> Iterator[str]:
    yield from _of_actual_error(analysis, budget)
    yield from _of_data(analysis)
    yield from _of_bounds(analysis, budget)
    yield from _of_manoeuvres(analysis)
    yield from _of_linearity(analysis, budget)
