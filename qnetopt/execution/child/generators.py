"""Notes which of Python's and numpy's random generators a run draws from, and how they were seeded.

It replaces the ways to make a generator, so it is only for a process that makes one run.
"""

import hashlib
import os
import random
import traceback
from typing import Any, Callable, Dict, Tuple

from .imports import when_imported
from .observing import is_users_own


class GeneratorWatch:
    """Watches the generators. Create it before the simulator is loaded, which may import their names."""

    def __init__(self) -> None:
        # By a generator's id: how to read its state, its state once seeded, and where that happened.
        self.seeded: Dict[int, Tuple[Callable[[], Any], str, str]] = {}
        self._watch_python()
        when_imported("numpy.random", self._watch_numpy)

    def drawn_from(self) -> Dict[str, str]:
        """Return where each generator that has been used was seeded, by a digest of its first state."""
        return {first: place for state, first, place in self.seeded.values() if _digest(state()) != first}

    def _note(self, generator: Any, state: Callable[[], Any]) -> None:
        frames = [frame for frame in traceback.extract_stack() if is_users_own(frame.filename)]
        place = f"{os.path.basename(frames[-1].filename)}:{frames[-1].lineno}" if frames else ""
        self.seeded[id(generator)] = (state, _digest(state()), place)

    def _watch_python(self) -> None:
        original = random.Random.seed
        shared: Any = random.seed.__self__  # type: ignore[attr-defined]

        def seed(generator: Any, *arguments: Any, **keywords: Any) -> None:
            original(generator, *arguments, **keywords)
            self._note(generator, generator.getstate)

        random.Random.seed = seed  # type: ignore[method-assign, assignment]
        random.seed = shared.seed

    def _watch_numpy(self, module: Any) -> None:
        original_seed = module.seed
        original_default_rng = module.default_rng

        def seed(*arguments: Any, **keywords: Any) -> None:
            original_seed(*arguments, **keywords)
            self._note(module, module.get_state)

        def default_rng(seed: Any = None) -> Any:
            generator = original_default_rng(seed)
            if generator is not seed:
                self._note(generator, lambda: generator.bit_generator.state)
            return generator

        module.seed = seed
        module.default_rng = default_rng
        module.RandomState = self._watched(module.RandomState, lambda made: made.get_state(legacy=False))
        module.Generator = self._watched(module.Generator, lambda made: made.bit_generator.state)

    def _watched(self, original: Any, state_of: Callable[[Any], Any]) -> Any:
        """Return a subclass that notes its instances, and takes the original's for its own."""
        note = self._note

        class Transparent(type):
            def __instancecheck__(cls, instance: Any) -> bool:
                return isinstance(instance, original)

        def initialize(generator: Any, *arguments: Any, **keywords: Any) -> None:
            original.__init__(generator, *arguments, **keywords)
            note(generator, lambda: state_of(generator))

        return Transparent(original.__name__, (original,), {"__init__": initialize})


def _digest(state: Any) -> str:
    return hashlib.sha256(repr(state).encode()).hexdigest()[:16]
