"""Seeds the global random generators of Python, numpy and numba for each run."""

import contextlib
import functools
import random
import sys
from typing import Any, Callable, Optional

from .imports import when_imported


class Seeder:
    """Seeds the generators. Numpy's is seeded even if a run is the first to import it."""

    def __init__(self) -> None:
        self.seed: Optional[int] = None
        when_imported("numpy.random", self._seed_numpy)

    def begin_run(self, seed: int) -> None:
        self.seed = seed
        random.seed(seed)
        if "numpy.random" in sys.modules:
            self._seed_numpy(sys.modules["numpy.random"])
        if "numba" in sys.modules:
            _numba_seeder()(seed)

    def _seed_numpy(self, module: Any) -> None:
        if self.seed is not None:  # while the simulator loads, no run has begun
            module.seed(self.seed)


@functools.lru_cache(maxsize=None)
def _numba_seeder() -> Callable[[int], Any]:
    """Return a function that seeds the generators of compiled code, which Python's seeding misses."""
    numba = sys.modules["numba"]
    numpy = sys.modules["numpy"]
    with contextlib.suppress(AttributeError):  # the same without compiling, while numba keeps these names
        helper = numba._helperlib
        set_seed = helper.rnd_seed
        states = (helper.rnd_get_py_state_ptr, helper.rnd_get_np_state_ptr)
        return lambda seed: [set_seed(state(), seed) for state in states]
    return numba.njit(lambda seed: (random.seed(seed), numpy.random.seed(seed)))
