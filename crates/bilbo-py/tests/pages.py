"""Running the snippets of a page of the docs.

Its blocks run in order, in one folder. A block under the comment `<!-- file: NAME -->` is written
to that file. Rust blocks are doctests. Lines that start with cargo or pip build the project, so
they are passed over.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

BLOCK = re.compile(r"(?:<!-- (.*?) -->\n)?```(\w+)\n((?s:.*?))```")


def run_blocks(document, binary, folder):
    folders = [Path(binary).parent, Path(sys.executable).parent, os.environ["PATH"]]
    where = {"cwd": folder, "env": os.environ | {"PATH": os.pathsep.join(map(str, folders))}}
    program = ""
    for comment, language, code in BLOCK.findall(document.read_text()):
        if comment.startswith("file: "):
            (folder / comment.removeprefix("file: ")).write_text(code)
        elif comment == "needs Slurm" and "BILBO_TEST_SLURM" not in os.environ:
            compile(code, document.name, "exec")
        elif language == "python":
            program += code
        elif language == "sh":
            lines = [line for line in code.splitlines() if not line.startswith(("cargo ", "pip "))]
            subprocess.run(["sh", "-e", "-c", "\n".join(lines)], check=True, **where)
        else:
            assert language in ("text", "json", "rust"), f"a {language} block is never run"
    subprocess.run([sys.executable, "-c", program], check=True, **where)
