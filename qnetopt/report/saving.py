"""Figures as PNG and PDF. That is most of a report's time, so a second process takes a share."""

import contextlib
import io
import os
import pickle
import queue
import subprocess
import sys
import threading
import warnings
from typing import Any

Files = dict[str, bytes]  # by their endings


def rendered(figure: Any) -> Files:
    import matplotlib

    from qnetopt.report.style import STYLE

    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.get_layout_engine().execute(figure)
        figure.set_layout_engine(None)  # or each saving would draw it twice
        figure.savefig(png := io.BytesIO(), format="png", pil_kwargs={"compress_level": 2})
        figure.savefig(pdf := io.BytesIO(), format="pdf")
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}


class Saver:
    """Start it early, as its helper takes a second to load. What that does not deliver is done here."""

    def __init__(self) -> None:
        self.waiting: queue.SimpleQueue[tuple[int, bytes] | None] = queue.SimpleQueue()
        self.figures: list[Any] = []
        self.files: dict[int, Files] = {}
        self.helper, self.loaded = None, threading.Event()
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        if cores > 1:
            with contextlib.suppress(OSError):
                self.helper = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                    start_new_session=True,
                )
        self.thread = threading.Thread(target=self._hand_over, args=[self.helper], daemon=True)
        self.thread.start()

    def add(self, figure: Any) -> None:
        if self.helper:
            self.waiting.put((len(self.figures), pickle.dumps(figure)))
        self.figures.append(figure)

    def finish(self) -> list[Files]:
        with contextlib.suppress(queue.Empty):
            while own := self.waiting.get_nowait():
                self.files[own[0]] = rendered(self.figures[own[0]])
        self.waiting.put(None)
        if self.loaded.is_set():
            self.thread.join()
        return [self.files.get(i) or rendered(figure) for i, figure in enumerate(self.figures)]

    def close(self) -> None:
        self.waiting.put(None)
        if self.helper:
            self.helper.kill()
            self.thread.join()
            with contextlib.suppress(OSError), self.helper:
                pass

    def _hand_over(self, helper: Any) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            if helper and pickle.load(helper.stdout):
                self.loaded.set()
                while own := self.waiting.get():
                    helper.stdin.write(own[1])
                    helper.stdin.flush()
                    self.files[own[0]] = pickle.load(helper.stdout)


def _serve() -> None:
    from matplotlib.figure import Figure

    (first := Figure((1, 1), layout="constrained")).text(0, 0, "This loads the fonts.")
    answer = rendered(first)
    while True:
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()
        answer = rendered(pickle.load(sys.stdin.buffer))


if __name__ == "__main__":
    _serve()
