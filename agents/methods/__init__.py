"""The methods, one a file. `average` is class `Average` in average.py, and so on."""

import importlib
import inspect
import pkgutil
from collections.abc import Mapping
from functools import cache
from typing import Any

from agents.fields import Fields
from agents.methods.base import Method
from agents.plugins import load_plugin, plugin_folder
from agents.problems.python_tables import pickled_table, unpickle


@cache
def method_names() -> tuple[str, ...]:
    modules = (module.name for module in pkgutil.iter_modules(__path__))
    return tuple(name.replace("_", "-") for name in modules if name != "base")


def method_class(name: str) -> type[Method]:
    module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
    found: type[Method] = getattr(module, name.title().replace("-", ""))
    return found


def read_method(fields: Fields) -> tuple[Method, dict[str, Any] | None]:
    """The method that a `[method]` table names, and for a factory the table that finds it again.

    From Python, `name` may be a method or its class. `step` is left to the caller.
    """
    made, origin = fields.get("name"), None
    if not isinstance(made, Method | type):
        name = fields.choice("name", (*method_names(), "python"))
        if name != "python":
            made = method_class(name)
        elif fields.has("pickle"):
            made = unpickle(fields)
        else:
            made = load_plugin(fields, "factory")
            origin = {**fields.raw, "path": str(plugin_folder(fields))}
    if isinstance(made, type) and issubclass(made, Method) and not inspect.isabstract(made):
        made = made.read(fields)
    if not isinstance(made, Method) or not hasattr(made, "name"):
        key = "factory" if origin else "name"
        fields.fail(key, "must be a subclass of halfway.Method with a `name` and a `step`")
    return made, origin


def is_built_in(method: Method) -> bool:
    return type(method).__module__.startswith(f"{__name__}.")


def method_table(method: Method, origin: Mapping[str, Any] | None) -> dict[str, Any]:
    """The table from which `read_method` makes `method` again, in another process."""
    if is_built_in(method):
        return {"name": method.name, **method.parameters()}
    if origin is not None:
        return dict(origin)
    table = pickled_table(method, "method")
    return {"name": table.pop("kind"), **table}
