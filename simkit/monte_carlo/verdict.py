"""The statistics of a Monte Carlo study, in words."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from simkit.core.printing import number

_PLACES = {"radial": "radially", "along_track": "along track", "cross_track": "across track"}
_MOST_NAMED, _MOST_NUMBERS = 3, 10
_FEW_TRIALS = 16  # with fewer, sigmas that are half what they should be can pass
_WASTEFUL = 10.0  # times the least possible sigma. An estimator that returns its prior passes every test.


def _factor(ratio: float) -> str:
    """How wrong sigmas are, when the errors are `ratio` times as large."""
    size, sense = (ratio, "small") if ratio > 1 else (1 / max(ratio, 1e-300), "large")
    if size < 1.5:
        return f"{size:.2f} times too {sense}"
    return f"{number(size, 2)} times too {sense}"


def _outside(row: Mapping[str, Any], key: str) -> bool:
    low, high = row[f"{key}_interval"]
    return not low <= row[key] <= high


def _faults(rows: list[dict[str, Any]], places: Mapping[str, str], lead: str) -> Iterator[str]:
    """The worst sigmas and the worst biases among some quantities."""
    rows = [row for row in rows if row["name"] in places]
    wrong = [row for row in rows if _outside(row, "ratio")]
    wrong.sort(key=lambda row: -abs(math.log(max(row["ratio"], 1e-300))))
    biased = sorted((row for row in rows if _outside(row, "bias")), key=lambda row: -abs(row["bias"]))
    sizes = [f"{_factor(row['ratio'])} {places[row['name']]}" for row in wrong]
    shifts = [
        f"{row['mean_error']:+.3g} {row['unit']}".strip()
        + f" ({row['bias']:+.2f} sigma) {places[row['name']]}"
        for row in biased
    ]
    for start, phrases in (("sigmas are", sizes), ("the estimate is biased by", shifts)):
        if phrases:
            unnamed = len(phrases[_MOST_NAMED:])
            more = f", and likewise for {unnamed} more" if unnamed else ""
            yield f"{lead}, {start} {', '.join(phrases[:_MOST_NAMED])}{more}."


def _headline(found: Mapping[str, Any], passed: bool) -> str:
    trials = found["trials"]
    if found["scored"] and not found["has_covariance"]:
        return "The estimator gives no covariance, so only its accuracy is judged."
    if found["consistent"] and trials < _FEW_TRIALS:
        return f"No fault was found, but {trials} trial(s) are too few to vouch for the covariance."
    if found["consistent"]:
        restarted = f" ({found['recovered']} only after a restart)" if found["recovered"] else ""
        converged = f"all {trials} trials converged{restarted}"
        return f"The covariance can be believed: {converged}, and every test passed."
    if not found["scored"]:
        return f"The estimator cannot be judged: none of the {trials} trials converged."
    if passed:
        return "The estimator is not consistent: some trials failed, though every test passed."
    failed = sum(not test["passed"] for test in found["tests"])
    return f"The covariance cannot be believed: {failed} of {len(found['tests'])} tests failed."


def _of_nees(found: Mapping[str, Any]) -> Iterator[str]:
    mean, (low, high), dof = found["mean_nees"], found["nees_interval"], found["dof"]
    inside = low <= mean <= high
    yield (
        f"The mean NEES is {mean:.4g} for {dof} parameters, {'inside' if inside else 'outside'} its "
        f"{100 - 50 * found['false_alarm']:.12g} % interval of {low:.4g} to {high:.4g}"
        + ("." if inside else f": taken together, sigmas are {_factor(math.sqrt(mean / dof))}.")
    )
    observed, expected = (
        ", ".join(f"{100 * level[key]:.1f}" for level in found["coverage"])
        for key in ("observed", "expected")
    )
    yield f"The 1, 2 and 3 sigma ellipsoids hold {observed} % of the errors; {expected} % are expected."
    for test in found["tests"]:
        if test["test"] == "distribution" and not test["passed"]:
            yield (
                "The NEES does not follow its chi-square distribution: the Kolmogorov-Smirnov distance is "
                f"{test['value']:.3f}, above {test['interval'][1]:.3f}."
            )


def _of_nis(mean: float, interval: list[float] | None) -> str:
    if interval is None:
        return f"The mean NIS is {mean:.4f}; it is not tested with a gate or with consider parameters."
    side = "inside" if interval[0] <= mean <= interval[1] else "outside"
    return f"The mean NIS is {mean:.4f}, {side} its interval of {interval[0]:.4f} to {interval[1]:.4f}."


def _along_arc(found: Mapping[str, Any]) -> Iterator[str]:
    tests = [test for test in found["tests"] if test["test"] == "along_arc"]
    times = len({row["t_s"] for row in found["along_arc"]})  # a short history is read at some of them twice
    if found["considered"]:
        yield "The filter is not tested along the arc, where it knows nothing of the consider parameters."
    elif not tests:
        first, *_, last = (number(row["position_rms_m"]) for row in found["along_arc"])
        yield f"Its history has no covariance. The RMS position error goes from {first} m to {last} m."
    elif failed := [pair for pair in zip(tests, found["along_arc"], strict=True) if not pair[0]["passed"]]:
        test, when = max(failed, key=lambda pair: abs(math.log(max(pair[0]["value"] / found["dof"], 1e-300))))
        count = len({row["t_s"] for _, row in failed})
        yield (
            f"As it ran, the filter's error did not match its own covariance at {count} of "
            f"{times} times. At {when['t_s'] / 3600:.3g} h the mean NEES is {test['value']:.4g}: "
            f"sigmas are {_factor(math.sqrt(test['value'] / found['dof']))}."
        )
    elif times == 1:
        yield "Its history has only one estimate to test, which matched its covariance."
    else:
        yield f"As it ran, the filter's error matched its own covariance at all {times} times tested."


def _of_filter(found: Mapping[str, Any]) -> Iterator[str]:
    if "mean_nis" in found:
        yield _of_nis(found["mean_nis"], found.get("nis_interval"))
    if "along_arc" in found:
        yield from _along_arc(found)
    for test in found["tests"]:
        if test["test"] == "whiteness":
            yield (
                f"Its innovations are {'white' if test['passed'] else 'not white'}: the correlation of each "
                f"with the next is {found['innovation_correlation']:+.3f}."
            )


def counted(entry: Mapping[str, Any], total: int) -> str:
    """One kind of message, with how often it came."""
    return f"In {entry['count']} of {total} trials, such as trial {entry['first']}: {entry['message']}"


def _of_failures(found: Mapping[str, Any]) -> Iterator[str]:
    trials, failed = found["trials"], found["trials"] - found["converged"]
    numbers = ", ".join(map(str, found["failed"][:_MOST_NUMBERS])) + " and more" * (failed > _MOST_NUMBERS)
    if diverged := found["scored"] - found["converged"]:
        yield f"{failed} trials failed: {numbers}. The statistics include {diverged} of them, however bad."
    else:
        yield f"{failed} trials failed, and are not in the statistics: {numbers}."
    yield from (counted(entry, trials).rstrip(".") + "." for entry in found["failures"][:_MOST_NAMED])
    if found["estimator"]:
        yield "What it printed in those trials is in the column `output` of trials.parquet."


def _of_answers(found: Mapping[str, Any]) -> Iterator[str]:
    """How an outside estimator's answers differ from the problem that it was set."""
    if found["has_covariance"] and found["epoch_errors"]:
        claimed = math.hypot(*(row["rms_sigma"] for row in found["epoch_errors"][:3]))
        if claimed > _WASTEFUL * found["attainable_m"]:
            yield (
                f"It makes poor use of the data: its position sigma is {number(claimed)} m, where they allow "
                f"{number(found['attainable_m'])} m with no process noise."
            )
    if found["answer_t_s"]:
        yield (
            f"It answers {found['answer_t_s'] / 3600:.4g} h after the start, on average. Each answer is held "
            "against the truth at its own time, which is what 'the epoch' means here."
        )
    if lacking := ", ".join(found["unanswered"]):
        held = " A prediction holds that at its first guess, as if known." * bool(found["held_in_prediction"])
        yield f"It gives no {lacking}, which is therefore not judged.{held}"


def _of_accuracy(found: Mapping[str, Any]) -> Iterator[str]:
    for key, lead in (("epoch_errors", "At the epoch"), ("predicted_errors", _predicted(found))):
        if rows := found[key]:
            position, velocity = (math.hypot(*(row["rms_error"] for row in rows[k : k + 3])) for k in (0, 3))
            yield f"{lead}, the RMS error is {number(position)} m and {number(velocity)} m/s."


def _predicted(found: Mapping[str, Any]) -> str:
    return f"Predicted to {(found['predicted_t_s'] or 0) / 3600:.4g} h after the start"


def _of_covariance(found: Mapping[str, Any]) -> Iterator[str]:
    if found["considered"]:
        yield f"The covariance judged is the one that considers {', '.join(found['considered'])}."
    yield from _of_nees(found)
    axes = _PLACES | {f"{axis}_velocity": f"in the {axis.replace('_', '-')} velocity" for axis in _PLACES}
    parameters = {row["name"]: f"for {row['name']}" for row in found["errors"]}

    def on_axes(rows: list[dict[str, Any]], lead: str) -> list[str]:
        return [*_faults(rows, _PLACES, lead)] or [*_faults(rows, axes, lead)]

    yield from on_axes(found["epoch_errors"], "At the epoch")
    yield from _faults(found["errors"], parameters, "Among the parameters")
    yield from on_axes(found["predicted_errors"], _predicted(found))


def sentences(found: Mapping[str, Any], *, diffuse: bool) -> list[str]:
    """The verdict first, and then its grounds. `diffuse` says that a filter of ours had no full prior."""
    trials = found["trials"]
    said = [_headline(found, all(test["passed"] for test in found["tests"]))]
    if found["recovered"]:
        said.append(
            f"{found['recovered']} of {trials} trials were recovered by a restart from another first guess. "
            "Set estimate.recovery = false to judge the method without that help."
        )
    if diffuse:
        said.append("There is no full prior, so each filter started from a least-squares fit of its data.")
    if found["converged"] < trials:
        said += _of_failures(found)
    if not found["scored"]:
        return said
    said += _of_answers(found)
    if found["has_covariance"]:
        said += _of_covariance(found)
    if found["estimator"]:
        said += _of_accuracy(found)
    if found["unpredicted"]:
        said.append(
            f"{found['unpredicted']} trials have no prediction: their orbits cannot be followed so far."
        )
    said += _of_filter(found)
    if found["consistent"]:
        low, high = found["errors"][0]["ratio_interval"]
        said.append(
            f"With this many trials, one sigma could be {_factor(high)} or {_factor(low)} and go unnoticed."
        )
    if found["trial_warnings"]:
        said += [f"Warning. {counted(entry, trials)}" for entry in found["trial_warnings"][:_MOST_NAMED]]
    return said
