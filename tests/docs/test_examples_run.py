"""Runs the examples of each page, top to bottom, in an empty folder.

A toml, python or csv fence with a title is written to that file. An sh fence, and a python fence with no title, are
run. Any other fence is only shown.
"""

import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^ *(?P<ticks>`{3,})(?P<language>\w*)(?P<rest>[^\n`]*)\n(?P<body>.*?)^ *(?P=ticks) *$", re.M | re.S)
SETS_UP = re.compile(r"(^|[\s;&|/])(make|git|pip)\s", re.M)


def run_page(page, folder):
    text = page.read_text(encoding="utf-8")
    environment = os.environ | {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    for fence in FENCE.finditer(text):
        language, body = fence["language"], textwrap.dedent(fence["body"])
        title = re.search(r'title="([^"]+)"', fence["rest"])
        if title and language in ("toml", "python", "csv"):
            (folder / title[1]).parent.mkdir(parents=True, exist_ok=True)
            (folder / title[1]).write_text(body, encoding="utf-8")
            continue
        command = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}.get(language)
        if command is None or (page.name == "README.md" and language == "sh" and SETS_UP.search(body)):
            continue
        done = subprocess.run(
            [*command, body], cwd=folder, env=environment, capture_output=True, text=True, timeout=600
        )
        line = text.count("\n", 0, fence.start()) + 1
        assert done.returncode == 0, f"{page.name}, line {line}:\n{body}\n{done.stdout}{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    run_page(page, tmp_path)


def test_the_runner_writes_skips_and_fails(tmp_path):
    fences = {
        'csv title="in/a.csv"': "x",
        "console": "$ false",
        "python": "open('copy', 'w').write(open('in/a.csv').read())",
        "sh ": "make fail",
        "sh": "false\ntouch later",
    }
    page = tmp_path / "README.md"
    page.write_text("".join(f"```{head}\n{body}\n```\n" for head, body in fences.items()))
    with pytest.raises(AssertionError, match=r"README.md, line 13"):
        run_page(page, tmp_path)
    assert (tmp_path / "copy").read_text() == "x\n"
    assert not (tmp_path / "later").exists()
