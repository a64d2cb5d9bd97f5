"""Filling in the templates that lie beside this file."""

import json
import shlex
from functools import cache
from pathlib import Path
from typing import Any

import jinja2


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(quote=shlex.quote, json=json.dumps)
    return environment


def write_template(template: str, path: Path, **values: Any) -> None:
    """Nothing is escaped unless the template asks, so give labels and never names."""
    text = _environment().get_template(f"{template}.jinja").render(values)
    path.write_text(text, encoding="utf-8")
    if path.suffix == ".sh":
        path.chmod(0o755)
