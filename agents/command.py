"""The command line of a lone agent, also known as `halfway agent`."""

import argparse
import sys
from pathlib import Path

from agents.lean import import_leanly


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, help="the agent's .toml or .json file")
    parser.add_argument("--out", type=Path, metavar="DIR", help="its log, checkpoint and result")
    parser.add_argument("--bind", metavar="HOST:PORT", help="where it listens")
    parser.add_argument("--advertise", metavar="HOST:PORT", help="where others reach it")
    parser.add_argument("--monitor", metavar="HOST:PORT", help="serve /health here")
    parser.add_argument("--metrics", action="store_true", help="serve /metrics there too")
    parser.add_argument(
        "--insecure", action="store_true", help="allow addresses beyond loopback without keys"
    )
    parser.add_argument("--fresh", action="store_true", help="set a checkpoint aside, start anew")


def execute(options: argparse.Namespace) -> int:
    import_leanly()
    from agents.config.agent import load_config
    from agents.config.faults import PROCESS_ACTIONS
    from agents.keeper import Keeper, Ward
    from agents.shell.driver import listen_for
    from agents.shell.folder import prepare_folder
    from agents.shell.process import live

    keys = ("bind", "advertise", "monitor", "metrics", "insecure")
    overrides = {key: getattr(options, key) for key in keys if getattr(options, key)}
    if options.out:
        overrides["out"] = str(options.out.absolute())
    config = load_config(options.config, overrides)
    assert config.out is not None
    # The port comes first: if it is taken, the folder may be that of an agent still running.
    server = listen_for(config.bind, "bind")
    prepare_folder(config.out, options.fresh)
    if any(mishap.action in PROCESS_ACTIONS for mishap in config.faults.mishaps):
        return Keeper([Ward(options.config, config.out, server, overrides)]).run()
    return live(config, server)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m agents", description="Run one agent.")
    add_arguments(parser)
    options = parser.parse_args()
    import_leanly()
    from agents.fields import InputError

    try:
        return execute(options)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
