"""A process that loads slow libraries while this one works, and is then ready to be called."""

import contextlib
import importlib
import os
import pickle
import subprocess
import sys
from typing import Any

GONE = (OSError, ValueError, EOFError, pickle.UnpicklingError)


class Helper:
    """It serves what `prepared()` of `module` returns. With one core, or after any error, it answers None."""

    def __init__(self, module: str) -> None:
        self.process: Any = None
        self.loaded = False
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        if cores > 1:
            with contextlib.suppress(OSError):
                self.process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, module],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                    start_new_session=True,
                )

    def wait(self) -> bool:
        with contextlib.suppress(*GONE):
            self.loaded = self.loaded or bool(self.process and pickle.load(self.process.stdout))
        return self.loaded

    def __call__(self, argument: Any) -> Any:
        with contextlib.suppress(*GONE):
            if self.wait():
                pickle.dump(argument, self.process.stdin)
                self.process.stdin.flush()
                return pickle.load(self.process.stdout)
        return None

    def close(self) -> None:
        if self.process:
            self.process.kill()
            with contextlib.suppress(OSError), self.process:
                pass


def _serve(module: str) -> None:
    import gc

    gc.set_threshold(50_000, 20, 100)  # as the command does
    function, answer = importlib.import_module(module).prepared(), True
    while True:
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()
        answer = function(pickle.load(sys.stdin.buffer))


if __name__ == "__main__":
    _serve(sys.argv[1])
