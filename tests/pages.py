"""Runs the examples of a page, top to bottom, in an empty folder.

A toml, python or csv fence with a title is written to that file. An sh fence, and a python fence with no title, are
run. Any other fence is only shown.
"""

import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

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
