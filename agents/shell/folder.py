"""Preparing an agent's output folder."""

import itertools
from pathlib import Path

from agents.fields import InputError
from agents.outcome import OUTCOME_FILE
from agents.recording import RECORD_FILE
from agents.samples import HISTORY_FILE
from agents.shell.checkpoint import CHECKPOINT_FILE


def prepare_folder(folder: Path, fresh: bool = False) -> None:
    """Move what an earlier start left into `earlier-N`, but for what a resumed agent continues."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stale = [OUTCOME_FILE, RECORD_FILE]
        if fresh or not (folder / CHECKPOINT_FILE).exists():
            stale += [HISTORY_FILE, CHECKPOINT_FILE]
        if found := [name for name in stale if (folder / name).exists()]:
            shelves = (folder / f"earlier-{number}" for number in itertools.count(1))
            shelf = next(path for path in shelves if not path.exists())
            shelf.mkdir()
            for name in found:
                (folder / name).rename(shelf / name)
    except OSError as error:
        problem = f"out: cannot use the folder {folder} ({error.strerror})"
        raise InputError(f"{problem}; choose one that this user may write to") from None
