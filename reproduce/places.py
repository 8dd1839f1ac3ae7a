"""Where the experiments are, and where their results go."""

from pathlib import Path

from qnetopt.common.files import csv_table

CONFIGS = Path(__file__).parent.parent / "configs" / "paper"
OUT = Path("results", "paper")
RUNS = OUT / "runs"


def save(name, rows, figure=None):
    OUT.mkdir(parents=True, exist_ok=True)
    short = [
        {key: float(f"{v:.6g}") if isinstance(v, float) else v for key, v in row.items()} for row in rows
    ]
    (OUT / f"{name}.csv").write_text(csv_table(short), "utf-8")
    if figure:
        figure.savefig(OUT / f"{name}.png", dpi=150)
        figure.savefig(OUT / f"{name}.pdf", metadata={"CreationDate": None})
    print(f"Wrote {OUT / name}.*")
