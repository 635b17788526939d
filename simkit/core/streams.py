"""Named random streams, one for each seed, trial and purpose."""

import hashlib
import json
from functools import lru_cache
from typing import Any

import numpy as np


@lru_cache(maxsize=4096)
def _key(seed: int, name: tuple[str, ...]) -> tuple[int, int]:
    digest = hashlib.blake2b(json.dumps([seed, *name]).encode(), digest_size=16).digest()
    return int.from_bytes(digest[:8], "little"), int.from_bytes(digest[8:], "little")


class Streams:
    """The streams of one trial. Each depends on its name alone, not on what else is drawn, or where.

    They are Philox streams (Salmon et al. 2011): the seed and the name make the key, and the trial is the
    high word of the counter. Trial 0 is a plain simulation.
    """

    def __init__(self, seed: int, trial: int = 0) -> None:
        self.seed, self.trial = seed, trial
        self._bits = np.random.Philox(0)
        self._generator = np.random.Generator(self._bits)

    def __call__(self, *name: str) -> np.random.Generator:
        """The named stream, from its start. Making a generator is slow, so the next call reuses this one."""
        state = {"counter": (0, 0, 0, self.trial), "key": _key(self.seed, name)}
        spent = {"buffer": (0, 0, 0, 0), "buffer_pos": 4, "has_uint32": 0, "uinteger": 0}
        whole: Any = {"bit_generator": "Philox", "state": state, **spent}
        self._bits.state = whole
        return self._generator
