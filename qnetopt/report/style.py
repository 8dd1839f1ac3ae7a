"""matplotlib's settings, for drawing and for saving."""

from typing import Any

STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.4,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.limits": (-4, 6),
    "pdf.fonttype": 42,
    "savefig.dpi": 240,
    "text.usetex": False,
}
