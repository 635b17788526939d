"""The page's tables, as text."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simkit.core.printing import beside_sigma, number, ratio, site_name
from simkit.monte_carlo.result import in_words
from simkit.report.fit import SavedFit
from simkit.report.saved import Saved
from simkit.report.study import error_rows, estimator_rows, sweep_cases, with_statistics

MOST_ROWS = 200


class TextTable(NamedTuple):
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: int = 1  # the columns of text; the rest are numbers


def parameters(saved: Saved) -> TextTable:
    fit = SavedFit.of(saved)
    table, rows = fit.parameters, []
    for name, row in table.iterrows():
        sigma = row["sigma"] if fit.converged else np.nan
        cells = [name, row["unit"]]
        for column, value in row.drop("unit").items():
            cells.append(beside_sigma(value, sigma) if fit.converged or "sigma" not in column else "-")
        if "error" in table:
            cells.append(f"{row['error'] / sigma:+.2f}" if sigma > 0 and np.isfinite(row["error"]) else "-")
        rows.append(cells)
    header = ["parameter", *table.columns]
    if "error" in table:
        header.append("error / sigma")
    caption = f"At {saved.scenario['time']['start']} UTC. The state is in GCRF."
    if not fit.converged:
        caption += " A fit that did not converge has no sigmas."
    return TextTable(caption, header, rows, 2)


def residual_statistics(saved: Saved) -> TextTable:
    series = SavedFit.of(saved).series
    caption = "Of the observations that were used, after the fit."
    if len(series) > MOST_ROWS:
        caption += (
            f" These are the worst {MOST_ROWS} of {len(series):,} rows; residuals.csv has all of the data."
        )
        series = sorted(series, key=lambda each: -np.nan_to_num(each.ratio, nan=np.inf))[:MOST_ROWS]
    rows = [
        (
            site_name(site),
            kind,
            saved.units[kind],
            f"{used:,}",
            f"{rejected:,}",
            number(mean),
            number(rms),
            ratio(scaled),
        )
        for site, kind, used, rejected, mean, rms, scaled in series
    ]
    return TextTable(
        caption, ["site", "type", "unit", "used", "rejected", "mean", "RMS", "RMS / sigma"], rows, 3
    )


def number_cell(value: float | None) -> str:
    return "-" if value is None else number(value)


def trial_errors(saved: Saved) -> TextTable:
    rows = [
        (
            name,
            row["unit"],
            *(number_cell(row[key]) for key in ("mean_error", "rms_error", "rms_sigma")),
            *("-" if share is None else f"{100 * share:.1f}" for share in row["coverage"]),
        )
        for name, row in error_rows(with_statistics(saved)).items()
    ]
    header = ["", "unit", "mean error", "RMS error", "RMS sigma", *(f"% in {k} sigma" for k in (1, 2, 3))]
    return TextTable(
        "Of the trials that were scored. The shares should be near 68.3, 95.4 and 99.7 %.", header, rows, 2
    )


def sweep(saved: Saved) -> TextTable:
    keys, cases = sweep_cases(saved)
    rows = [
        (
            *(str(case[key]) for key in keys),
            f"{case['converged']:,} of {case['trials']:,}",
            *(number_cell(case[key]) for key in ("mean_nees", "position_rms_m", "position_sigma_m")),
            in_words(case["consistent"]),
        )
        for case in cases
    ]
    header = [*keys, "converged", "mean NEES", "position RMS (m)", "sigma (m)", "consistent"]
    return TextTable(
        "A case is consistent if all of its trials converged and every test passed.", header, rows, len(keys)
    )


def estimators(saved: Saved) -> TextTable:
    studies = estimator_rows(saved)
    columns = {
        "mean_nees": "NEES",
        "dof": "dof",
        "answer_t_s": "at (s)",
        "position_rms_m": "RMS (m)",
        "predicted_rms_m": "predicted (m)",
        "seconds_per_trial": "time (s)",
    }
    columns = {key: title for key, title in columns.items() if any(study[key] for study in studies)}
    rows = [
        (
            study["estimator"],
            in_words(study["consistent"]),
            f"{study['failed']:,} of {study['trials']:,}",
            *(number_cell(study[key]) for key in columns),
        )
        for study in studies
    ]
    caption = (
        "The mean NEES, its degrees of freedom, the time of the answer, the RMS position error then and as "
        "predicted, and the time for a trial. estimators.csv names each estimator's own folder."
    )
    return TextTable(caption, ["estimator", "consistent", "failed", *columns.values()], rows, 2)
