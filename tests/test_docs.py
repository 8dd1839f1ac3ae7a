import re
import runpy
import shlex
from pathlib import Path

import pytest

from tests.helpers import ROOT, cli, write

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"```(\w*)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def test_the_reference_is_current():
    assert runpy.run_path(str(ROOT / "docs/reference.py"))["page"]() == (
        ROOT / "docs/reference.md"
    ).read_text("utf-8"), "run: make docs"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


@pytest.mark.extras
@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_commands_work_word_for_word(page):
    commands = 0
    for language, text in blocks(page):
        if named := re.match(r"# (\w+\.(py|yaml))\n", text):
            write(named[1], text)
        for line in text.splitlines() if language == "sh" else []:
            if line.startswith("qnetopt "):
                result, commands = cli(*shlex.split(line, comments=True)[1:]), commands + 1
                assert result.exit_code == 0, (line, result.stderr)
    assert commands >= 3


@pytest.mark.extras
def test_the_python_page_works():
    names = {"__name__": "__main__"}
    exec(blocks("docs/python.md")[0][1], names)
    assert names["result"]["best"]["parameters"]["x"] == pytest.approx(0.3, abs=0.05)
    assert Path(names["result"]["directory"], "report.html").is_file()
