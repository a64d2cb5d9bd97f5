"""Halfway as a contender, run by its own commands from files as a user would write them."""

import contextlib
import json
import socket
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.reading import Reading, reading_from
from benchmarks.reference import SEED
from benchmarks.running import TrialFailed, Watched, run_together
from benchmarks.tasks import ACCURACY
from benchmarks.work import Report, Work
from halfway.agents.storage.outcome import Outcome, read_outcome
from halfway.agents.storage.samples import read_samples
from halfway.transport.keys import generate_key, write_key


def processes(work: Work, folder: Path) -> Reading:
    watched = _launch(work, "processes", folder)
    folders = [folder / "run" / "agents" / name for name in _names(work)]
    reading = _from_agents(work, watched, folders)
    if work.method != "average":
        return reading
    mean = work.centres().mean(axis=0)
    reached_at = max(_accurate_from(own, mean) for own in folders)
    return replace(reading, time_to_accuracy=reached_at - watched.started_at - reading.start_up)


def simulated(work: Work, folder: Path) -> Reading:
    return _in_one_process(work, "simulated", folder)


def matrix(work: Work, folder: Path) -> Reading:
    return _in_one_process(work, "matrix", folder)


def lone_agents(work: Work, folder: Path) -> Reading:
    return _alone(work, folder, keyed=False)


def lone_agents_with_keys(work: Work, folder: Path) -> Reading:
    return _alone(work, folder, keyed=True)


def _names(work: Work) -> list[str]:
    return [f"a{i}" for i in range(work.agents)]


def _shared_keys(work: Work) -> dict[str, Any]:
    keys: dict[str, Any] = {
        "rounds": work.rounds,
        "method": {"name": work.method},
        "network": {"precision": work.precision},
        "tolerance": ACCURACY if work.functions else None,
    }
    if work.method != "average":  # Averaging is for the rows on loss, at the default max_lag.
        keys["method"]["step"] = work.step
        keys["network"]["max_lag"] = 0
    return keys


def _agent_tables(work: Work) -> list[dict[str, Any]]:
    python = {"kind": "python", "factory": "benchmarks.functions:bowl"}
    cost = python if work.functions else {"kind": "quadratic"}
    return [
        {"name": name, "start": centre}
        if work.method == "average"
        else {"name": name, "objective": {**cost, "center": centre}}
        for name, centre in zip(_names(work), work.centres().tolist(), strict=True)
    ]


def _launch(work: Work, engine: str, folder: Path) -> Watched:
    document = {**_shared_keys(work), "seed": SEED, "faults": {"drop": work.drop}}
    document["network"]["topology"] = work.topology
    (folder / "work.json").write_text(json.dumps({**document, "agents": _agent_tables(work)}))
    options = ["--engine", engine, "--out", "run", "--no-report"]
    module = "scenarios.launch" if work.census else "benchmarks.programs.without_census"
    launch = [sys.executable, "-m", module, "work.json", *options]
    # A missed tolerance fails the run. Its estimates are checked all the same.
    return run_together([launch], folder, expected_status=int(work.functions))


def _in_one_process(work: Work, engine: str, folder: Path) -> Reading:
    watched = _launch(work, engine, folder)
    result = json.loads((folder / "run" / "result.json").read_bytes())
    estimates = np.array([agent["estimate"] for agent in result["agents"].values()])
    pid = max(watched.peaks, key=watched.peaks.__getitem__, default=0)
    report = Report(pid, 0.0, work.rounds / result["rounds_per_second"], estimates)
    return replace(reading_from(work, watched, [report]), start_up=np.nan)


def _alone(work: Work, folder: Path, keyed: bool) -> Reading:
    names, addresses = _names(work), free_addresses(work.agents)
    (folder / "keys").mkdir()
    for i, table in enumerate(_agent_tables(work)):
        name, around = table["name"], (i - 1, (i + 1) % work.agents)
        config = {**_shared_keys(work), **table, "bind": addresses[i], "out": name}
        config["neighbours"] = [{"name": names[j], "address": addresses[j]} for j in around]
        if keyed:
            key = generate_key(name)
            write_key(key, folder / f"{name}.key", secret=True)
            write_key(key, folder / "keys" / f"{name}.pub", secret=False)
            config |= {"key": f"{name}.key", "allow": "keys"}
        (folder / f"{name}.json").write_text(json.dumps({**config, "checkpoint_every": 0}))
    commands = [[sys.executable, "-m", "agents", f"{name}.json"] for name in names]
    return _from_agents(work, run_together(commands, folder), [folder / name for name in names])


def free_addresses(count: int) -> list[str]:
    with contextlib.ExitStack() as stack:
        bound = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"127.0.0.1:{server.getsockname()[1]}" for server in bound]


def _from_agents(work: Work, watched: Watched, folders: list[Path]) -> Reading:
    outcomes: list[Outcome] = []
    reports = []
    for folder in folders:
        own = read_outcome(folder)
        if not (own and own.pid and own.began_at and own.ended_at and own.estimate is not None):
            raise TrialFailed(f"the agent {folder.name} wrote no answer")
        outcomes.append(own)
        reports.append(Report(own.pid, own.began_at, own.ended_at, own.estimate[None]))
    return replace(
        reading_from(work, watched, reports),
        bytes_sent=sum(own.messages["bytes"] for own in outcomes),
        closed_links=sum(link["closed"] for own in outcomes for link in own.links.values()),
    )


def _accurate_from(folder: Path, answer: Any) -> float:
    """The time of the agent's first sample from which on it stays close. The last one is."""
    samples = read_samples(folder)
    far = [i for i, own in enumerate(samples) if np.linalg.norm(own.estimate - answer) > ACCURACY]
    return samples[max(far, default=-1) + 1].time
