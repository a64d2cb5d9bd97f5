"""The distribution, installed as a user would and run outside the checkout."""

import json
import subprocess
import sys

import pytest

from tests.support.commands import ROOT


@pytest.mark.install
@pytest.mark.timeout(900)
def test_a_wheel_built_from_the_git_url_runs_anywhere(tmp_path):
    def call(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stderr
        return done.stdout

    call(sys.executable, "-m", "venv", "env")
    python, halfway = tmp_path / "env/bin/python", tmp_path / "env/bin/halfway"
    call(python, "-m", "pip", "wheel", "--no-deps", f"git+{ROOT.as_uri()}")
    (wheel,) = tmp_path.glob("halfway-*.whl")
    call(python, "-m", "pip", "install", "-c", ROOT / "constraints.txt", wheel)
    (tmp_path / "agents.py").write_text("raise SystemExit('a file of the same name')")
    names = [line.split()[0] for line in call(halfway, "list").splitlines() if line[:2] == "  "]
    for name in names:
        assert json.loads(call(halfway, "run", name, "--json", "--out", name))["trusted"]
        assert (tmp_path / name / "report.html").exists()
    (tmp_path / "agents.py").unlink()
    call(halfway, "init", "mine.toml")
    assert "finished" in call(python, "-m", "scenarios.launch", "mine.toml")
    call(halfway, "deploy", "mine.toml", "--to", "compose")
