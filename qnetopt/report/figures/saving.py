"""Figures as files. That is most of a report's time, so a second process takes a share."""

import contextlib
import io
import pickle
import queue
import threading
from collections.abc import Callable
from typing import Any

from qnetopt.report.figures.style import FONT, LEAN, styled
from qnetopt.report.helper import Helper

Files = dict[str, bytes]  # by their endings
OPTIONS: dict[str, Any] = {"png": {"pil_kwargs": {"compress_level": 2}}, "svg": {"metadata": {"Date": None}}}


def rendered(figure: Any, endings: tuple[str, ...] = ("png", "pdf")) -> Files:
    files = {ending: io.BytesIO() for ending in endings}
    with styled():
        figure.get_layout_engine().execute(figure)
        figure.set_layout_engine(None)  # or each saving would draw it twice
        for ending, file in files.items():
            figure.savefig(file, format=ending, **OPTIONS.get(ending, {}))
    found = {ending: file.getvalue() for ending, file in files.items()}
    if "svg" in found:  # its text stays text, in the reader's fonts
        found["svg"] = found["svg"].replace(
            f"'{LEAN}', '{FONT}'".encode(), f"'{FONT}', Verdana, sans-serif".encode()
        )
    return found


def prepared() -> Callable[[bytes], Files]:
    from matplotlib.figure import Figure

    with styled():
        (first := Figure((2, 2), layout="constrained")).subplots()
    rendered(first)  # this loads the fonts
    return lambda figure: rendered(pickle.loads(figure))


class Saver:
    """Start it early, as its helper takes a second to load. What that does not deliver is done here."""

    def __init__(self) -> None:
        self.waiting: queue.LifoQueue[tuple[int, bytes] | None] = queue.LifoQueue()  # the last are largest
        self.figures: list[Any] = []
        self.files: dict[int, Files | None] = {}
        self.helper, self.thread = Helper(__name__), threading.Thread(target=self._hand_over, daemon=True)
        self.thread.start()

    def add(self, figure: Any) -> None:
        if self.helper.process:
            self.waiting.put((len(self.figures), pickle.dumps(figure)))
        self.figures.append(figure)

    def finish(self) -> list[Files]:
        with contextlib.suppress(queue.Empty):
            while waiting := self.waiting.get_nowait():
                self.files[waiting[0]] = rendered(self.figures[waiting[0]])
        self.waiting.put(None)
        if self.helper.loaded:
            self.thread.join()
        return [self.files.get(i) or rendered(figure) for i, figure in enumerate(self.figures)]

    def close(self) -> None:
        self.waiting.put(None)
        self.helper.close()
        self.thread.join()

    def _hand_over(self) -> None:
        while self.helper.wait() and (waiting := self.waiting.get()):
            self.files[waiting[0]] = self.helper(waiting[1])
