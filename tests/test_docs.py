"""The manual's examples run, and its links lead somewhere."""

import os
import re
import sys
from pathlib import Path

import pytest
from support import ROOT, execute, is_open_mpi

PAGES = [ROOT / "README.md", ROOT / "topologies/README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_run(page, tmp_path):
    """Python blocks run. A TOML block is saved under the name in its first line. Of shell blocks, the
    lines that call decopt run; blocks marked `text` are not examples."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "topologies").symlink_to(ROOT / "topologies")
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.S | re.M):
        commands = []
        if language == "toml":
            (tmp_path / code.split()[1]).write_text(code)
        elif language == "python":
            commands = [(Path(sys.executable), "-W error -c", [code])]
        elif language == "sh":
            starts = ("decopt ",) if is_open_mpi() else ("decopt ", "mpirun ")
            commands = [("bash -c", [line]) for line in code.splitlines() if line.startswith(starts)]
        for command in commands:
            finished = execute(*command, cwd=tmp_path, env=path)
            assert finished.status == 0, (command, finished.err)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
