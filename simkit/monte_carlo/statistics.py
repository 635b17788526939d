"""The statistics of a table of trials, gathered in one pass, and the tests that they are put to.

The NEES and NIS tests are those of Bar-Shalom, Li and Kirubarajan, Estimation with Applications to Tracking
and Navigation (2001), section 5.4. Bonferroni's inequality bounds the false alarms of all tests together.
"""

import math
import re
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from simkit.core.arrays import Floats
from simkit.monte_carlo.real_time import ALONG_ARC, CHECKPOINTS, OF_INNOVATIONS

SIGMAS = (1, 2, 3)
EXPECTED_COVERAGE = tuple(math.erf(k / math.sqrt(2)) for k in SIGMAS)
MOST_LISTED = 1000
_ARC_DISTANCES = {f"arc_distance_{k}" for k in CHECKPOINTS}
_NUMBER = re.compile(r"[-+]?\d[\d.:T-]*(e[-+]?\d+)?")


class Messages:
    """Counts sentences, taking those that differ only in their numbers as one."""

    def __init__(self) -> None:
        self._kinds: dict[str, dict[str, Any]] = {}

    def add(self, number: int, text: str) -> None:
        entry = self._kinds.setdefault(_NUMBER.sub("#", text), {"count": 0, "first": number, "message": text})
        entry["count"] += 1

    def listed(self) -> list[dict[str, Any]]:
        """Each kind with its count and its first case, the most frequent first."""
        return sorted(self._kinds.values(), key=lambda entry: -entry["count"])


def _chi_square_interval(freedom: float, chance: float) -> tuple[float, float]:
    """The central interval outside which a chi-square variable falls with this chance."""
    from scipy import special

    half = freedom / 2
    return 2 * float(special.gammaincinv(half, chance / 2)), 2 * float(special.gammainccinv(half, chance / 2))


def _count_interval(count: int, probability: float, chance: float) -> tuple[int, int]:
    """The narrowest central interval outside which a binomial count falls with at most this chance."""
    from scipy import special

    counts = range(count + 1)
    low = bisect_left(counts, True, key=lambda k: special.bdtr(k, count, probability) > chance / 2)
    high = bisect_left(counts, True, key=lambda k: special.bdtrc(k, count, probability) <= chance / 2)
    return low, high


def _test(name: str, of: str, value: float, low: float, high: float) -> dict[str, Any]:
    return {
        "test": name,
        "of": of,
        "value": value,
        "interval": [low, high],
        "passed": bool(low <= value <= high),
    }


class _Errors:
    """Sums over the errors and sigmas of some quantities."""

    def __init__(self, units: Mapping[str, str]) -> None:
        self.units, self.count = units, 0
        self._sums = np.zeros((5 + len(SIGMAS), len(units)))

    def add(self, errors: Floats, sigmas: Floats) -> None:
        scaled = errors / sigmas
        terms = [
            errors,
            errors**2,
            sigmas**2,
            scaled,
            scaled**2,
            *(np.heaviside(k - abs(scaled), 1) for k in SIGMAS),
        ]
        self._sums += [term.sum(axis=0) for term in terms]
        self.count += len(errors)

    def rows(self, chance: float) -> list[dict[str, Any]]:
        """For each quantity: `bias` is the mean of error / sigma, and `ratio` its root mean square."""
        from scipy import special

        if not self.count:
            return []
        reach = -float(special.ndtri(chance / 2)) / math.sqrt(self.count)
        limits = [math.sqrt(limit / self.count) for limit in _chi_square_interval(self.count, chance)]
        means = (self._sums / self.count).T.tolist()
        return [
            {
                "name": name,
                "unit": unit,
                "mean_error": mean,
                "rms_error": math.sqrt(square),
                "rms_sigma": math.sqrt(variance),
                "bias": bias,
                "bias_interval": [-reach, reach],
                "ratio": math.sqrt(scaled),
                "ratio_interval": limits,
                "coverage": within,
            }
            for (name, unit), (mean, square, variance, bias, scaled, *within) in zip(
                self.units.items(), means, strict=True
            )
        ]


class FilterTally:
    """Sums over those columns of `simkit.monte_carlo.real_time` that the trials have.

    `free` counts the parameters with no prior. A gate cuts off the tail of the innovations, so their size
    is not tested; and nothing is with consider parameters, of which a filter knows nothing as it runs.
    """

    def __init__(self, free: int, *, gated: bool, considers: bool) -> None:
        self._free, self._gated, self._considers = free, gated, considers
        self._sums: defaultdict[str, float] = defaultdict(float)
        self._counts: Counter[str] = Counter()
        self._nis, self._innovations = 0.0, 0

    def add(self, table: Any) -> None:
        for name in OF_INNOVATIONS | ALONG_ARC:
            if name in table.column_names:
                scores = table[name].to_numpy() ** (2 if name in _ARC_DISTANCES else 1)
                self._sums[name] += np.nansum(scores)
                self._counts[name] += int(np.count_nonzero(~np.isnan(scores)))
        if "mean_nis" in table.column_names:
            rejected = table["rejected"].to_numpy()
            used = table["observations"].to_numpy() - rejected
            self._gated |= bool(rejected.any())
            self._innovations += int(used.sum())
            self._nis += float(np.nansum(used * table["mean_nis"].to_numpy()))

    def _mean(self, name: str) -> float:
        return float(self._sums[name] / self._counts[name]) if self._counts[name] else math.nan

    def _along_arc(self, count: int, dof: int, chance: float) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        rows = [
            {
                "t_s": self._mean(f"arc_t_s_{k}"),
                "mean_nees": self._mean(f"arc_nees_{k}"),
                "position_rms_m": math.sqrt(self._mean(f"arc_distance_{k}")),
            }
            for k in CHECKPOINTS
        ]
        low, high = (end / count for end in _chi_square_interval(count * dof, chance))
        tests = []
        for k, row in zip(CHECKPOINTS, rows, strict=True):
            # A diffuse prior is wider than the true errors, until the data outweigh it.
            least = 0.0 if self._free and k != CHECKPOINTS[-1] else low
            tests.append(_test("along_arc", f"nees {k}", row["mean_nees"], least, high))
        return {"along_arc": rows}, tests if self._counts["arc_nees_1"] else []

    def _of_innovations(self, count: int, chance: float) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        total, tests = self._innovations, []
        found: dict[str, Any] = {
            "mean_nis": self._nis / total,
            "innovation_correlation": self._mean("innovation_correlation"),
        }
        if self._counts["whiteness"]:
            reach = math.sqrt(2 * math.log(2 / chance) / self._counts["whiteness"])  # Hoeffding's inequality
            tests.append(_test("whiteness", "innovations", self._mean("whiteness"), -reach, reach))
        if not (self._gated or self._considers):
            # A diffuse prior takes up one degree of freedom for each parameter.
            least = _chi_square_interval(max(total - count * self._free, 1), chance)[0]
            found["nis_interval"] = [least / total, _chi_square_interval(total, chance)[1] / total]
            tests.append(_test("mean", "nis", found["mean_nis"], *found["nis_interval"]))
        return found, tests

    def statistics(self, count: int, dof: int, chance: float) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """The keys of montecarlo.json that only a filter has, and its tests, for `count` trials."""
        arc, of_arc = self._along_arc(count, dof, chance) if self._counts["arc_t_s_1"] else ({}, [])
        innovations, of_innovations = self._of_innovations(count, chance) if self._innovations else ({}, [])
        return innovations | arc, [] if self._considers else of_arc + of_innovations


class Tally:
    """Takes the rows of a study in batches, and keeps eight bytes of each.

    `groups` maps the stem of each set of error and sigma columns to the units of its quantities.
    `filters` takes the columns that only a filter has. With no `covariance` the errors are put to no test.
    """

    def __init__(
        self,
        groups: Mapping[str, Mapping[str, str]],
        filters: FilterTally | None = None,
        *,
        covariance: bool = True,
    ) -> None:
        self._covariance = covariance
        self._errors = {stem: _Errors(units) for stem, units in groups.items()}
        self.dof, self._filters = len(groups[""]), filters
        self.trials = self.converged = self.scored = self.recovered = 0
        self._nees: list[Floats] = []
        self._origin: Floats | None = None  # near the mean error, so that a large bias costs no digits
        self._shifted = np.zeros(self.dof)
        self._products, self._formal = np.zeros((2, self.dof, self.dof))
        self._failed: list[int] = []
        self._failures, self._warnings = Messages(), Messages()

    def add(self, table: Any) -> None:
        """Take an Arrow table of trials."""
        self.trials += len(table)
        texts = (table[name].to_pylist() for name in ("trial", "converged", "reason", "warnings"))
        for number, converged, reason, warnings in zip(*texts, strict=True):
            if not converged:
                self._failures.add(number, reason)
                if len(self._failed) < MOST_LISTED:
                    self._failed.append(number)
            for message in filter(None, warnings.split("\n")):
                self._warnings.add(number, message)
        self.converged += int(table["converged"].to_numpy().sum())
        self.recovered += int(table["recovered"].to_numpy().sum())
        first = next(iter(self._errors[""].units))
        good = table.filter(np.isfinite(table[f"error_{first}"].to_numpy()))
        if not len(good):
            return
        self.scored += len(good)
        self._nees.append(np.array(good["nees"].to_numpy()))
        for stem, sums in self._errors.items():
            errors, sigmas = (
                np.column_stack([good[f"{stem}{kind}_{name}"].to_numpy() for name in sums.units])
                for kind in ("error", "sigma")
            )
            known = np.isfinite(errors + sigmas if self._covariance else errors).all(axis=1)
            sums.add(errors[known], sigmas[known])
            if not stem:
                self._origin = errors.mean(axis=0) if self._origin is None else self._origin
                shifted = errors - self._origin
                self._shifted += shifted.sum(axis=0)
                self._products += np.einsum("ki,kj->ij", shifted, shifted)
        flat = good["covariance"].combine_chunks().flatten().to_numpy()
        self._formal += flat.reshape(-1, self.dof, self.dof).sum(axis=0)
        if self._filters:
            self._filters.add(good)

    def _nees_tests(self, chance: float) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """The distribution of the NEES, and the share of errors within the 1, 2 and 3 sigma ellipsoids."""
        from scipy import special

        count = self.scored
        levels = np.sort(special.chdtr(self.dof, np.concatenate(self._nees)))  # uniform, if all is well
        steps = np.arange(count + 1) / count
        distance = float(max((steps[1:] - levels).max(), (levels - steps[:-1]).max()))
        # The Dvoretzky-Kiefer-Wolfowitz bound on the Kolmogorov-Smirnov distance holds for any count.
        limit = math.sqrt(math.log(2 / chance) / (2 * count))
        coverage = []
        for sigmas, expected in zip(SIGMAS, EXPECTED_COVERAGE, strict=True):
            inside = int(np.count_nonzero(levels <= expected))
            interval = [end / count for end in _count_interval(count, expected, chance)]
            coverage.append(
                {"sigmas": sigmas, "expected": expected, "observed": inside / count, "interval": interval}
            )
        return _test("distribution", "nees", distance, 0.0, limit), coverage

    def statistics(self, false_alarm: float) -> dict[str, Any]:
        """The numbers of montecarlo.json. The mean NEES has half of `false_alarm`; the rest share half."""
        count, unknown = self.scored, [math.nan, math.nan]
        others = 2 + len(SIGMAS) + 2 * sum(len(sums.units) for sums in self._errors.values())
        others += len(CHECKPOINTS) + 1 if self._filters else 0
        chance = false_alarm / 2 / others
        rows = {stem: sums.rows(chance) for stem, sums in self._errors.items()}
        mean, interval, tests = math.nan, unknown, []
        coverage: list[dict[str, Any]] = []
        if count and self._covariance:
            mean = math.fsum(part.sum() for part in self._nees) / count
            interval = [end / count for end in _chi_square_interval(count * self.dof, false_alarm / 2)]
            distribution, coverage = self._nees_tests(chance)
            tests = [_test("mean", "nees", mean, *interval), distribution]
            tests += [
                _test("coverage", f"{c['sigmas']} sigma", c["observed"], *c["interval"]) for c in coverage
            ]
        for stem, members in rows.items() if self._covariance else ():
            tests += [
                _test(kind, stem + row["name"], row[kind], *row[f"{kind}_interval"])
                for row in members
                for kind in ("bias", "ratio")
            ]
        of_filters: dict[str, Any] = {}
        if self._filters and count:
            of_filters, more = self._filters.statistics(count, self.dof, chance)
            tests += more
        predicted = self._errors["predicted_"].count if "predicted_" in self._errors else count
        with np.errstate(invalid="ignore", divide="ignore"):
            scatter = self._products - np.outer(self._shifted, self._shifted) / count
            formal, sample = self._formal / count, scatter / (count - 1)
        passed = predicted == self.converged == self.trials and all(test["passed"] for test in tests)
        return {
            "trials": self.trials,
            "converged": self.converged,
            "scored": count,
            "recovered": self.recovered,
            "dof": self.dof,
            "mean_nees": mean,
            "nees_interval": interval,
            "consistent": None if passed and not self._covariance else passed,
            "false_alarm": false_alarm,
            "convergence_rate": self.converged / self.trials,
            "coverage": coverage,
            **of_filters,
            "parameters": list(self._errors[""].units),
            "units": list(self._errors[""].units.values()),
            "formal_covariance": formal,
            "sample_covariance": sample,
            "errors": rows[""],
            "epoch_errors": rows.get("epoch_", []),
            "predicted_errors": rows.get("predicted_", []),
            "unpredicted": count - predicted,
            "tests": tests,
            "failed": self._failed,
            "failures": self._failures.listed(),
            "trial_warnings": self._warnings.listed(),
        }
