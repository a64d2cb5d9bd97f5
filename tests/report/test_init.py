import json
import re
import tomllib

import pytest


def test_the_scenario_runs_as_written(halfway):
    assert halfway("init")[:2] == (
        0,
        "wrote scenario.toml; run it with: halfway run scenario.toml\n",
    )
    status, out, _ = halfway("run", "scenario.toml", "--json")
    result = json.loads(out)
    assert (status, result["trusted"]) == (0, True)
    assert result["estimate"] == pytest.approx([2, 2], abs=1e-6)  # The centres' weighted mean.


def test_it_runs_with_every_option_turned_on(halfway, tmp_path):
    path = tmp_path / "mine.toml"
    halfway("init", path)
    text, count = re.subn(r"(?m)^#(?=\S)", "", path.read_text())
    path.write_text(text)
    assert count > 20
    assert "tolerance" in tomllib.loads(text)
    status, out, _ = halfway("run", path, "--json", "--engine", "simulated")
    result = json.loads(out)
    assert (status, result["cause"]) == (0, "settled")
    assert [event["action"] for event in result["events"]] == ["cut", "leave"]
    # Without d the mean is (3, 2.5), which all the sets hold.
    assert result["estimate"] == pytest.approx([3, 2.5], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("scenario.toml", "nothing is overwritten"),
        ("link.toml", "nothing is overwritten"),
        ("nowhere/a.toml", "cannot be written"),
        ("a.json", "ends in .toml"),
    ],
)
def test_it_never_overwrites(halfway, tmp_path, name, said):
    (tmp_path / "scenario.toml").write_text("mine")
    (tmp_path / "link.toml").symlink_to("absent")
    status, _, err = halfway("init", name)
    assert (status, said in err) == (2, True)
    assert (tmp_path / "scenario.toml").read_text() == "mine"
    assert len(list(tmp_path.iterdir())) == 2
