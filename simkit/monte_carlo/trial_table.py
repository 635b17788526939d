"""The stored trials of a study, read back as one table."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from simkit.monte_carlo.scoring import Form, Scorer
from simkit.parallel.store import Store

_BATCH = 4096  # trials; fixed, so that sums and files do not depend on how the work was divided
INNER_COLUMNS = ("covariance", "form", "seconds")  # which trials.parquet leaves out


def _batches(store: Store, count: int) -> Iterator[Any]:
    """The first `count` trials, in order, as Arrow tables of equal length."""
    import pyarrow as pa

    held, reached = [], 0
    for part, rows in store.read(".parts", [part for part in store.parts if part.start < count]):
        if part.stop <= reached:
            continue
        assert part.start <= reached
        held.append(rows[reached - part.start : count - part.start])
        reached = min(part.stop, count)
        while (size := sum(map(len, held))) >= _BATCH or (size and reached == count):
            joined = pa.concat_tables(held)
            yield joined[:_BATCH].combine_chunks()
            held = [joined[_BATCH:]]
    assert reached == count


class TrialTable:
    """Iterating gives Arrow tables. `form` is that of most answers, and a trial with another has failed."""

    def __init__(self, store: Store, count: int, scorer: Scorer) -> None:
        self._store, self._count, self._outside = store, count, bool(scorer.experiment.outside)
        self.form = widest = scorer.widest
        if self._outside:
            forms = Counter(
                text for batch in _batches(store, count) for text in batch["form"].to_pylist() if text
            )
            self.form = Form.from_text(forms.most_common(1)[0][0]) if forms else Form(widest.names)
        self.units, self._scores = scorer.units(self.form), ["nees", *scorer.score_units(self.form)]
        self._unused = [name for name in scorer.score_units(widest) if name not in self._scores]
        places = np.array([widest.names.index(name) for name in self.form.names], int)
        self._elements = (places[:, None] * len(widest.names) + places).ravel()

    def __iter__(self) -> Iterator[Any]:
        batches = _batches(self._store, self._count)
        return map(self._conformed, batches) if self._outside else batches

    def _conformed(self, batch: Any) -> Any:
        import pyarrow as pa

        forms, reasons = batch["form"].to_pylist(), batch["reason"].to_pylist()
        odd = ~np.isin(forms, ["", self.form.text])
        for row in np.flatnonzero(odd).tolist():
            reasons[row] = (
                f"it gave {Form.from_text(forms[row]).words}, where most trials have {self.form.words}"
            )
        matrices = batch["covariance"].combine_chunks().flatten().to_numpy().reshape(len(batch), -1)
        changed = {
            "converged": batch["converged"].to_numpy() & ~odd,
            "reason": pa.array(reasons, pa.string()),
            "covariance": pa.FixedSizeListArray.from_arrays(
                matrices[:, self._elements].ravel(), len(self._elements)
            ),
            **{name: np.where(odd, np.nan, batch[name].to_numpy()) for name in self._scores},
        }
        kept = [name for name in batch.column_names if name not in self._unused]
        return pa.table({name: changed.get(name, batch[name]) for name in kept})
