"""The figure of which fixed setting matters most."""

import numpy as np

from qnetopt.common.results import ScanResult
from qnetopt.report.figures.drawing import BLUE, GREY, RED, Drawing, bars, canvas, label, wrapped
from qnetopt.report.text.wording import Wording
from qnetopt.study.scan.sensitivity import effect_of, rows_of

SHOWN = 20


def ranking(scan: ScanResult, improves: float, words: Wording) -> Drawing | None:
    """Draw each fixed setting's elasticity as a bar, or return None if none is known.

    `improves` is 1 if an objective that is larger in size is better, and −1 if not.
    """
    known = {name: entry for name, entry in scan["settings"].items() if entry["elasticity"]}
    if not (shown := dict([*known.items()][:SHOWN])):
        return None
    effects = [effect_of(entry) for entry in shown.values()]
    means = np.array([effect["mean"] for effect in effects])
    sems = np.array([effect["sem"] for effect in effects])
    figure, axes = canvas(1.0 + 0.3 * len(shown))
    for shade, rows, title in [
        (BLUE, improves * means > 0, "more is better"),
        (RED, improves * means < 0, "less is better"),
    ]:
        clear = rows & (np.abs(means) > 2 * sems)
        if clear.any():
            axes.barh(np.flatnonzero(clear), means[clear], 0.65, color=shade, label=title)
        axes.barh(np.flatnonzero(rows & ~clear), means[rows & ~clear], 0.65, color="#BBBBBB")
    axes.errorbar(means, range(len(shown)), xerr=bars(sems), fmt="none", color="black", lw=0.8, capsize=2)
    axes.axvline(0, color=GREY, lw=0.8)
    titles = []
    for name, entry in shown.items():
        prefix = "1 − " if "error_elasticity" in entry else ""
        titles.append(wrapped(prefix + words(name), 26))
    axes.set_yticks(range(len(shown)), titles, fontsize=8.5, linespacing=0.9)
    axes.set(xlabel=label("elasticity"), ylim=(len(shown) - 0.4, -0.6))
    if axes.get_legend_handles_labels()[1]:
        figure.legend(loc="outside upper right", ncols=2)
    caption = (
        f"The change of the best {words.objective} in percent, for 1% more of each fixed setting, with its "
        "standard error. A grey bar lies within its noise."
    )
    if any("1 − " in title for title in titles):
        caption += " A probability above one half stands by its error."
    if len(known) > SHOWN:
        caption += f" These are the first {SHOWN} of {len(known)}."
    return Drawing("settings", figure, caption, lambda: rows_of(scan))
