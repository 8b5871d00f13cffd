"""Runs the snippets of the README and the docs, and the example.

A document's blocks run in order, in one folder. A block under the comment `<!-- file: NAME -->` is
written to that file. Rust blocks are doctests. Lines that start with cargo or pip build the
project, so here they are only checked to name a task that exists.
"""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT

BLOCK = re.compile(r"(?:<!-- (.*?) -->\n)?```(\w+)\n((?s:.*?))```")
DOCUMENTS = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUNNABLE = [path for path in DOCUMENTS if re.search("```(sh|python)", path.read_text())]


@pytest.mark.parametrize("document", RUNNABLE, ids=lambda path: path.name)
def test_snippets_run(document, binary, tmp_path):
    folders = [Path(binary).parent, Path(sys.executable).parent, os.environ["PATH"]]
    where = {"cwd": tmp_path, "env": os.environ | {"PATH": os.pathsep.join(map(str, folders))}}
    program = ""
    for comment, language, code in BLOCK.findall(document.read_text()):
        if comment.startswith("file: "):
            (tmp_path / comment.removeprefix("file: ")).write_text(code)
        elif comment.startswith("not run"):
            compile(code, document.name, "exec")
        elif language == "python":
            program += code
        elif language == "sh":
            lines = [line for line in code.splitlines() if not line.startswith(("cargo ", "pip "))]
            subprocess.run(["sh", "-e", "-c", "\n".join(lines)], check=True, **where)
        else:
            assert language in ("text", "json", "rust"), f"a {language} block is never run"
    subprocess.run([sys.executable, "-c", program], check=True, **where)


@pytest.mark.parametrize("document", DOCUMENTS, ids=lambda path: path.name)
def test_tasks_and_links_exist(document):
    text, tasks = document.read_text(), (ROOT / "xtask/src/main.rs").read_text()
    for task in re.findall(r"cargo xtask ([a-z-]+)", text):
        assert f"Task::{task.title().replace('-', '')}" in tasks
    for link in re.findall(r"\]\((?!http)([^)#]+)", BLOCK.sub("", text)):
        assert (document.parent / link).exists()


def test_the_scikit_learn_example():
    example = runpy.run_path(str(ROOT / "crates/bilbo-py/examples/data_release.py"))
    point = example["main"]().point
    assert sum(example["accuracy"](**point) for _ in range(5)) / 5 > 0.86
    assert example["traceable"](**point) < 0.6
