"""This module knows where the experiments are, and reads and writes their results."""

import csv
from pathlib import Path

from qnetopt.common.files import csv_table

CONFIGS = Path(__file__).parent.parent / "configs" / "paper"
OUT = Path("results", "paper")
RUNS = OUT / "runs"


def table_path(name):
    """Return the path of a target's CSV table."""
    return OUT / f"{name}.csv"


def stored_rows(name):
    """Return the rows of a target's table. The cells stay text, so that saving them changes no digit."""
    with table_path(name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def save(name, rows, figure=None):
    """Write a target's table with six significant digits, and its figure if one is given."""
    OUT.mkdir(parents=True, exist_ok=True)
    short = [
        {key: float(f"{v:.6g}") if isinstance(v, float) else v for key, v in row.items()} for row in rows
    ]
    table_path(name).write_text(csv_table(short), "utf-8")
    print(f"Wrote {table_path(name)}")
    if figure:
        save_figure(name, figure)


def save_figure(name, figure):
    """Write a target's figure as PNG and PDF."""
    figure.savefig(OUT / f"{name}.png", dpi=150)
    figure.savefig(OUT / f"{name}.pdf", metadata={"CreationDate": None})
    print(f"Wrote {OUT / name}.png and .pdf")
