"""What a job comes to, in plain words."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import chdtr, chdtrc

from simkit.report.charts.sites import site_name
from simkit.report.fit import RTN, SavedFit
from simkit.report.saved import Saved
from simkit.report.scales import counted, number, ratio
from simkit.report.study import read_study

Level = Literal["good", "plain", "doubtful", "bad"]

_RARE = 0.001  # a result less likely than this is not put down to chance
_TRIMMED = 0.9  # rejection and robust losses leave an RMS somewhat below 1
_MOST_REJECTED = 0.1
_MOST_SIGMAS_ALONG_ARC = 5.0


class Finding(NamedTuple):
    level: Level
    text: str
    headline: str = ""  # what the verdict says, if this is the first doubt


class Verdict(NamedTuple):
    level: Level
    headline: str
    findings: list[Finding]


def _residuals(fit: SavedFit) -> Iterator[Finding]:
    series, rms = fit.series, fit.weighted_rms
    used, rejected = int(series["used"].sum()), int(series["rejected"].sum())
    said = f"The residuals of {counted(used, 'observation')} have an RMS of {ratio(rms)} times their sigmas"
    ratios = series["ratio"].dropna()
    chances = chdtrc(series["used"][ratios.index], series["used"][ratios.index] * ratios**2) * len(ratios)
    if not np.isfinite(rms):
        yield Finding("doubtful", "Some residuals could not be computed.", "its residuals are not all known")
    elif used <= len(fit.names):
        text = f"Residuals test nothing here: {counted(used, 'observation')}, and as many parameters or more."
        yield Finding("doubtful", text, "there are too few observations to check it")
    elif chdtrc(used, used * rms**2) < _RARE:
        text = (
            f"{said}, more than independent noise explains, so the covariance is probably too small. "
            "Look for a missing force, a bias, outliers or understated noise."
        )
        yield Finding("doubtful", text, "it does not match the observations to within their noise")
    elif rms < _TRIMMED and chdtr(used - len(fit.names), used * rms**2) < _RARE:
        text = (
            f"{said}, less than independent noise explains. "
            "The sigmas may be too large, or the errors correlated."
        )
        yield Finding("doubtful", text, "the residuals are smaller than the stated noise")
    else:
        yield Finding("good", f"{said}, which the stated noise explains.")
    if len(ratios) > 1 and chances.min() < _RARE:
        site, kind = worst = ratios[chances < _RARE].idxmax()
        text = f"The worst match is {kind} from {site_name(site)}, at {ratio(ratios[worst])} sigmas RMS."
        yield Finding("doubtful", text, "some of the observations do not match it")
    if (loss := fit.saved.scenario["estimate"]["loss"]) != "linear":
        yield Finding(
            "plain", f"That RMS counts in full the outliers to which the {loss} loss gave less weight."
        )
    if rejected:
        share = rejected / (used + rejected)
        text = (
            f"That leaves out {counted(rejected, 'rejected observation')}, {number(100 * share, 2)} % of all."
        )
        yield Finding(
            "doubtful" if share > _MOST_REJECTED else "plain", text, "it rejected many observations"
        )


def _at_epoch(fit: SavedFit) -> Iterator[Finding]:
    error, solved = fit.epoch_error(), fit.names[:3] == ["x", "y", "z"]
    spread = f"{number(np.sqrt(fit.covariance.diagonal()[:3].sum()))} m" if solved else ""
    if error is None:
        said = f"The position at the epoch has a formal uncertainty of {spread} (3D RMS). " if solved else ""
        yield Finding(
            "plain",
            f"{said}There is no truth to check against: the sigmas hold only if the models are right.",
        )
        return
    said = f"At the epoch the position is {number(float(np.linalg.norm(error)))} m from the truth"
    said += f", with a formal uncertainty of {spread} (3D RMS)." if solved else "; it was held fixed."
    value, count = fit.nees()
    if not count:
        yield Finding("plain", f"{said} No parameter has a true value to test its sigma against.")
        return
    which = (
        "the parameters"
        if count == len(fit.names)
        else f"the {counted(count, 'parameter')} with a known truth"
    )
    test = f"NEES {number(value)}, where {count} is typical"
    if chdtrc(count, value) < _RARE:
        text = f"{said} Taken together, the errors of {which} are too large for their covariance ({test})."
        yield Finding("doubtful", text, "it is further from the truth than its covariance allows")
    else:
        yield Finding(
            "good", f"{said} Taken together, the errors of {which} are within what chance allows ({test})."
        )


def _along_arc(fit: SavedFit) -> Iterator[Finding]:
    table = fit.history.dropna(subset=["error_r_m"])
    errors, sigmas = (table[[f"{kind}_{axis}_m" for axis in RTN]].to_numpy() for kind in ("error", "sigma"))
    if not (sigmas > 0).any():
        return
    distance, worst = np.linalg.norm(errors, axis=1), np.max(abs(errors[sigmas > 0]) / sigmas[sigmas > 0])
    text = (
        f"Along the arc the position error has an RMS of {number(np.sqrt(np.mean(distance**2)))} m and "
        f"reaches {number(distance.max())} m; on any one axis it reaches {number(worst, 2)} sigmas."
    )
    level: Level = "doubtful" if worst > _MOST_SIGMAS_ALONG_ARC else "good"
    yield Finding(level, text, "along the arc it strays further from the truth than its covariance allows")


def _findings(fit: SavedFit) -> Iterator[Finding]:
    yield from _residuals(fit)
    if not fit.has_covariance:
        text = "The covariance is missing or not positive definite, so the sigmas cannot be used."
        yield Finding("doubtful", text, "its uncertainty is unknown")
        return
    yield from _at_epoch(fit)
    if fit.saved.has("truth.csv") and fit.saved.has("history.csv"):
        yield from _along_arc(fit)
    if bound := [
        name for name, rests in zip(fit.names, fit.record.get("at_bound", ()), strict=False) if rests
    ]:
        text = f"Stopped by a bound, where a sigma does not describe the error: {', '.join(bound)}."
        yield Finding("doubtful", text, "a parameter rests on its bound")
    if "consider" in fit.record:
        yield Finding("plain", "These tests use the formal covariance, without the consider parameters.")


def judge_fit(saved: Saved) -> Verdict:
    fit = SavedFit.of(saved)
    steps = counted(len(fit.record["iterations"]), "pass" if fit.is_filter else "iteration")
    stop = f"The {fit.record['method']} fit stopped after {steps}: {fit.record['reason']}."
    if not fit.converged:
        findings = [
            Finding("bad", stop),
            Finding("plain", "The numbers below are only the best point reached."),
        ]
        if np.isfinite(rms := fit.weighted_rms):
            findings.append(
                Finding("plain", f"The residuals there have an RMS of {ratio(rms)} times their sigmas.")
            )
        return Verdict("bad", "The fit did not converge. Do not use this orbit.", findings)
    findings = [Finding("good", stop), *_findings(fit)]
    if doubt := next((finding for finding in findings if finding.level == "doubtful"), None):
        return Verdict("doubtful", f"The fit converged, but {doubt.headline}.", findings)
    agrees = (
        "the observations and the truth" if saved.has("truth.csv") and fit.nees()[1] else "the observations"
    )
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


def judge_study(saved: Saved) -> Verdict:
    """The study's own verdict. That of a sweep leads with its cases, which the one on top does not cover."""
    study = read_study(saved)
    headline, *grounds = study["verdict"]
    passed = [case["consistent"] for case in (study, *study["sweep"])]
    level: Level = "doubtful" if any(passed) else "bad"
    if all(passed) and not saved.manifest["warnings"]:
        level = "good"
    findings = [Finding("plain", text) for text in grounds]
    if not (cases := study["sweep"]):
        return Verdict(level, headline, findings)
    return Verdict(
        level,
        f"The covariance passed every test in {sum(passed[1:]):,} of the sweep's {len(cases):,} cases.",
        [
            Finding(
                "plain",
                "The rest of this box, and the part headed Trials, are about the scenario as written.",
            ),
            Finding("plain", headline),
            *findings,
        ],
    )
