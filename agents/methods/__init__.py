"""The methods, one a file. `average` is class `Average` in average.py, and so on."""

import importlib
import pkgutil
from functools import cache

from agents.fields import Fields
from agents.methods.base import Method


@cache
def method_names() -> tuple[str, ...]:
    modules = (module.name for module in pkgutil.iter_modules(__path__))
    return tuple(name.replace("_", "-") for name in modules if name != "base")


def method_class(name: str) -> type[Method]:
    module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
    found: type[Method] = getattr(module, name.title().replace("-", ""))
    return found


def read_method(fields: Fields) -> Method:
    """The method that a `[method]` table names. Leaves `step` to the caller."""
    name = fields.choice("name", (*method_names(), "python"))
    if name != "python":
        return method_class(name).read(fields)
    from agents.plugins import load_plugin
    from agents.problems.python_tables import unpickle

    made = unpickle(fields) if fields.has("pickle") else load_plugin(fields, "factory")
    if isinstance(made, type) and issubclass(made, Method):
        made = made.read(fields)
    if not isinstance(made, Method) or not hasattr(made, "name"):
        fields.fail("factory", "must name a subclass of halfway.Method that sets `name`")
    return made
