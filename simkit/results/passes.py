"""The passes over each site, as a result."""

import math
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from simkit.core.printing import printable, table
from simkit.environment import time
from simkit.results.output import Contents, Result
from simkit.scenario.schema import Scenario


@dataclass(frozen=True, eq=False, repr=False)
class Passes(Result):
    """The passes within `window`, in seconds after the start. `step` is that of the samples, if any."""

    job = "passes"
    scenario: Scenario
    table: pd.DataFrame
    window: tuple[float, float]
    step: float | None
    horizon: str
    warnings: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """The columns of passes.csv, in order of rise."""
        return self.table.copy()

    @property
    def by_site(self) -> pd.DataFrame:
        """The columns of pass_statistics.csv, indexed by site. Partial passes count with the part inside."""
        names = pd.Index([site.name for site in self.scenario.sites], name="site")
        durations = self.table.groupby("site")["duration_s"]
        found = durations.agg(count="size", mean_s="mean", longest_s="max", total_s="sum").reindex(names)
        found = found.fillna({"count": 0, "total_s": 0.0}).astype({"count": int})
        return found.assign(percent=100 * found["total_s"] / (self.window[1] - self.window[0]))

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        return f"<Passes {self.scenario.name!r}: {len(self)} over {len(self.scenario.sites)} site(s)>"

    def summary(self) -> str:
        first, last = time.format_times(time.after(self.scenario.epoch, self.window), digits=0)
        rows = [
            (
                site,
                str(count),
                *("-" if math.isnan(each) else f"{each:.1f}" for each in seconds),
                f"{share:.3f}",
            )
            for site, count, *seconds, share in self.by_site.itertuples()
        ]
        partial = int((self.table["starts_before"] | self.table["ends_after"]).sum())
        count = f"{len(self)} pass(es), {partial} partial," if partial else f"{len(self)} pass(es)"
        sampled = f", sampled every {self.step:g} s" if self.step else ""
        return (
            f"{printable(self.scenario.name)}: {count} from {first} to {last} UTC; "
            f"{self.horizon} horizon{sampled}.\n\n"
            + table(["site", "passes", "mean s", "longest s", "total s", "% of window"], rows)
        )

    def contents(self) -> Contents:
        yield "passes.csv", self.table
        yield "pass_statistics.csv", self.by_site.reset_index()
