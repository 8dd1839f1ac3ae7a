"""report.html, and each of its figures as PNG and PDF."""

import base64
import io
import warnings
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from threadpoolctl import threadpool_limits

from qnetopt.common.files import write_atomically, writing
from qnetopt.common.text import printable
from qnetopt.common.version import __version__
from qnetopt.report.chapters import chapters_of
from qnetopt.report.drawing import STYLE, Drawing
from qnetopt.report.parts import Alert, Table


def write_page(folder: Path, out: Path | None) -> Path:
    out = out or folder
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(
        Path(__file__).with_name("page.html").read_text("utf-8")
    )
    with matplotlib.rc_context(STYLE), threadpool_limits(1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        name, chapters = chapters_of(folder)
        with writing(out):
            (out / "figures").mkdir(exist_ok=True)
            blocks = [
                (title, [_block(part, out) for part in parts if part])
                for title, parts in chapters
                if any(parts)
            ]
            write_atomically(
                out / "report.html",
                template.render(name=printable(name), chapters=blocks, version=__version__),
            )
    return out / "report.html"


def _block(part: Any, out: Path) -> dict[str, Any]:
    if isinstance(part, Table):
        return {"table": [list(map(printable, row)) for row in [part.header, *part.rows]]}
    if isinstance(part, Alert):
        return {"alert": part.kind, "text": printable(part.message)}
    if isinstance(part, list):
        return {"code": printable("\n".join(part))}
    if not isinstance(part, Drawing):
        return {"text": printable(part)}
    for form in ("png", "pdf"):
        part.figure.savefig(data := io.BytesIO(), format=form)
        write_atomically(out / "figures" / f"{part.name}.{form}", data.getvalue())
        if form == "png":
            picture = base64.b64encode(data.getvalue()).decode()
            part.figure.set_layout_engine("none")  # laying out again would only cost time
    return {"picture": picture, "name": part.name, "caption": printable(part.caption)}
