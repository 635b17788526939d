"""The report's figures, for notebooks and papers.

Each function takes a result, or a folder of saved results, and returns a matplotlib `Figure` whose label is
its caption. It raises `InputError` if the result has nothing of the kind to show.
"""

from collections.abc import Callable

from matplotlib.figure import Figure

from simkit.report.chart import Chart
from simkit.report.charts import budget, orbit, tracking, trials, uncertainty
from simkit.report.charts import forces as _forces
from simkit.report.charts import residuals as _residuals
from simkit.report.plotting import to_figure
from simkit.report.saved import Saved, Source, opened


def _figure(chart: Callable[[Saved], Chart]) -> Callable[[Source], Figure]:
    def draw(source: Source) -> Figure:
        with opened(source) as saved:
            return to_figure(chart(saved))

    draw.__name__ = draw.__qualname__ = chart.__name__
    draw.__doc__ = chart.__doc__
    return draw


ground_track = _figure(orbit.ground_track)
orbit_3d = _figure(orbit.orbit_3d)
forces = _figure(_forces.forces)
passes = _figure(tracking.passes)
sky_plots = _figure(tracking.sky_plots)
doppler_curves = _figure(tracking.doppler_curves)
residuals = _figure(_residuals.residuals)
rtn_residuals = _figure(_residuals.rtn_residuals)
iterations = _figure(_residuals.iterations)
rtn_error = _figure(uncertainty.rtn_error)
covariance_history = _figure(uncertainty.covariance_history)
error_ellipsoid = _figure(uncertainty.error_ellipsoid)
correlations = _figure(uncertainty.correlations)
nees = _figure(trials.nees)
coverage = _figure(trials.coverage)
error_ratios = _figure(trials.error_ratios)
error_scatter = _figure(trials.error_scatter)
sweep = _figure(trials.sweep)
estimators = _figure(trials.estimators)
sigma_history = _figure(budget.sigma_history)
error_budget = _figure(budget.error_budget)
requirement_sweep = _figure(budget.requirement_sweep)
