import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest

from tests.helpers import CONFIGS, UNIT, cli, cli_json, own, rows, run

NAMES = ["<script>document.title='run'</script>", "=1+1", 'a,"b"', "$\\bad{$", "[bold]x[/]", "\x1b[2J"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text, self.links = set(), "", []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def figures(folder):
    for png in Path(folder, "figures").glob("*.png"):
        assert png.read_bytes().startswith(b"\x89PNG") and png.with_suffix(".pdf").read_bytes().startswith(
            b"%PDF"
        )
    return {png.stem for png in Path(folder, "figures").glob("*.png")}


def hostile():
    body = f"if x > 0.9: raise ValueError({NAMES[0]!r})\n"
    body += f"return {{name: x + random.random() for name in {NAMES!r}}}"
    return cli(
        "run",
        own(body, name=NAMES[0], parameters={"x": UNIT, NAMES[1]: {"choices": NAMES}}, budget={"runs": 100}),
        "--out",
        "run",
    )


def test_a_run_ends_with_a_page_that_needs_nothing_else():
    result = cli("run", CONFIGS / "switch2.yaml", "--set", "budget={runs: 150}", "--out", "run")
    assert result.stdout.endswith(f"Report: {Path('run/report.html')}\n")
    expected = {
        "progress",
        "users",
        "network",
        "importance",
        "dependence",
        "heat_map",
        "model",
        "pareto_front",
        "pareto_spread",
        "time",
    }
    page = Page(Path("run/report.html").read_text("utf-8"))
    assert figures("run") == expected and all(link.startswith(("#", "data:image/png")) for link in page.links)
    assert re.search(r"Objective: .*", result.stdout)[0] in page.text


def test_names_stay_text_everywhere():
    printed = hostile().stdout
    page = Page(Path("run/report.html").read_text("utf-8"))
    assert "script" not in page.tags and "\x1b" not in printed + page.text and "failures" in figures("run")
    assert all(name in printed and name in page.text for name in NAMES[:-1])
    cli_json("pareto", "run")
    for table in ("points", "pareto"):
        found = rows(f"run/{table}.csv")
        assert f"utility.{NAMES[2]}" in found[0] and {row["'=1+1"] for row in found} <= {*NAMES, "'=1+1"} - {
            "=1+1"
        }


def test_a_hundred_parameters_show_the_learned_map():
    short = {"simulator.slots": 40, "simulator.warmup": 20, "budget": {"runs": 300}, "final_runs": 5}
    folder = run(CONFIGS / "tree100.yaml", **short)["directory"]
    assert "The map that the optimizer learned" in Path(cli_json("report", folder)["report"]).read_text(
        "utf-8"
    )


def test_comparisons_sweeps_and_the_smallest_run():
    own("return x + random.random()")
    assert figures(
        cli_json("compare", "own.yaml", "--optimizers", "random,cma", "--repeats", 2)["directory"]
    ) == {"objectives", "progress", "time"}
    assert figures(cli_json("sweep", "own.yaml", "--vary", "optimizer=random,grid")["directory"]) == {
        "objective",
        "best_point",
    }
    smallest = ["--set", "budget.runs=1", "--set", "runs_per_point=1", "--set", "final_runs=1"]
    assert figures(cli_json("run", "own.yaml", *smallest)["directory"]) == {"progress", "curve", "time"}


@pytest.mark.parametrize("command", ["report", "pareto"])
def test_a_folder_that_is_no_run(command):
    for folder, words in [(".", "is not a run"), ("gone", "does not exist")]:
        result = cli(command, folder)
        assert result.exit_code == 2 and words in result.stderr


@pytest.mark.extras
def test_the_page_in_chromium():
    hostile()
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not browser:
        pytest.skip("there is no Chromium")
    # The page may run no script, so a copy without that rule reports on it.
    probe = "<script>onload = () => document.title += ' drawn '"
    probe += " + [...document.images].filter(i => i.naturalWidth > 999).length"
    probe += " + ' fits ' + (document.body.scrollWidth <= innerWidth)</script>"
    Path("copy.html").write_text(
        re.sub("<meta http-equiv.*", probe, Path("run/report.html").read_text("utf-8")), "utf-8"
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *flags.split(),
        f"--user-data-dir={Path('profile').absolute()}",
        Path("copy.html").absolute().as_uri(),
    ]
    shown = Page(subprocess.run(command, capture_output=True, text=True, timeout=120).stdout)
    assert f"{NAMES[0]} · qnetopt drawn {len(figures('run'))} fits true" in shown.text
