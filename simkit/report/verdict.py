"""What a job comes to, in plain words."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from simkit.core.printing import counted, ratio
from simkit.report.fit import RTN, SavedFit
from simkit.report.saved import Saved
from simkit.report.study import read_study
from simkit.results import findings as checks
from simkit.results.findings import Finding, Level

_LEVELS: dict[bool | None, Level] = {True: "good", False: "bad", None: "plain"}  # by `consistent`


class Verdict(NamedTuple):
    level: Level
    headline: str
    findings: list[Finding]


def _findings(fit: SavedFit) -> Iterator[Finding]:
    yield checks.of_residual_size(fit.series, len(fit.names))
    yield from checks.of_each_series(fit.series)
    if (loss := fit.saved.scenario["estimate"]["loss"]) != "linear":
        yield Finding(
            "plain", f"The RMS counts in full the outliers to which the {loss} loss gave less weight."
        )
    if unusable := checks.of_covariance(fit.covariance):
        yield unusable
        return
    yield checks.at_epoch(fit.names, fit.covariance, fit.scaled_errors, fit.epoch_error())
    if fit.saved.has("truth.csv") and fit.saved.has("history.csv"):
        columns = ([f"{kind}_{axis}_m" for axis in RTN] for kind in ("error", "sigma"))
        yield from checks.along_arc(*(fit.history[names].to_numpy() for names in columns))
    if bound := [
        name for name, rests in zip(fit.names, fit.record.get("at_bound", ()), strict=False) if rests
    ]:
        text = f"Stopped by a bound, where a sigma does not describe the error: {', '.join(bound)}."
        yield Finding("doubtful", text, "a parameter rests on its bound")
    if "consider" in fit.record:
        yield Finding("plain", "These tests use the formal covariance, without the consider parameters.")


def judge_fit(saved: Saved) -> Verdict:
    fit = SavedFit.of(saved)
    steps = counted(len(fit.record["iterations"]), "iteration")
    stop = f"The {fit.record['method']} fit stopped after {steps}: {fit.record['reason']}."
    if not fit.converged:
        findings = [
            Finding("bad", stop),
            Finding("plain", "The numbers below are only the best point reached."),
        ]
        if np.isfinite(rms := checks.overall_ratio(fit.series)):
            findings.append(
                Finding("plain", f"The residuals there have an RMS of {ratio(rms)} times their sigmas.")
            )
        return Verdict("bad", "The fit did not converge. Do not use this orbit.", findings)
    findings = [Finding("good", stop), *_findings(fit)]
    if first := next((finding for finding in findings if finding.level == "doubtful"), None):
        return Verdict("doubtful", f"The fit converged, but {first.headline}.", findings)
    agrees = "the observations and the truth" if np.isfinite(fit.scaled_errors).any() else "the observations"
    if saved.manifest["warnings"]:
        return Verdict("doubtful", f"The fit agrees with {agrees}, but there are warnings.", findings)
    return Verdict("good", f"The fit converged, and agrees with {agrees}.", findings)


def describe_simulation(saved: Saved) -> Verdict:
    if not saved.has("observations.csv"):
        return Verdict(
            "plain", f"The true orbit, in {len(saved.truth):,} states. Nothing was observed or fitted.", []
        )
    table = saved.observations
    counts = table.groupby("type", observed=True).size()
    listed = ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
    sites = len(set(table["site"].cat.categories) - {""})
    text = f"From {counted(sites, 'site')}: {listed}." if sites else f"{listed}."
    return Verdict(
        "plain", f"{len(table):,} observations were simulated. No orbit was fitted.", [Finding("plain", text)]
    )


def _passing(studies: list[dict[str, Any]]) -> int:
    return sum(bool(study["consistent"]) for study in studies)


def judge_study(saved: Saved) -> Verdict:
    """The study's own verdict. One of several estimators or cases leads with them all."""
    study = read_study(saved)
    headline, *grounds = study["verdict"]
    cases, estimators = study["sweep"], study["estimators"]
    passed = [each["consistent"] for each in (study, *cases, *estimators)]
    level: Level = "bad" if all(each is False for each in passed) else "doubtful"
    if False not in passed and not saved.manifest["warnings"]:
        level = "good" if all(passed) else "plain"
    if study.get("estimator"):
        grounds.insert(0, f"The estimator is {study['method']!r}, which is not simkit's own.")
    findings = [Finding("plain", text) for text in grounds]
    if estimators:
        whole = (
            f"The covariance passed every test for {_passing(estimators)} of {len(estimators)} estimators."
        )
        subject = repr(estimators[0]["estimator"])
    elif cases and study["has_covariance"]:
        whole = (
            f"The covariance passed every test in {_passing(cases):,} of the sweep's {len(cases):,} cases."
        )
        subject = "the scenario as written"
    else:
        return Verdict(level, headline, findings)
    each = [
        Finding(_LEVELS[row["consistent"]], f"{row['estimator']}: {row['verdict']}") for row in estimators
    ]
    scope = f"The rest of this box, and the part headed Trials, are about {subject}."
    return Verdict(level, whole, [*each, Finding("plain", scope), Finding("plain", headline), *findings])
