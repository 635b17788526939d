"""The tables of studies that repeat a scenario."""

from simkit.core.settings import Table


class Sampling(Table):
    """The top-level keys that `simkit montecarlo` and `simkit dataset` read."""
