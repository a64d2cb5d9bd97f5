"""Agent names come from users' files. A label is one that DNS, Compose and Kubernetes accept."""

import itertools
import re
import unicodedata
from collections.abc import Sequence

_LONGEST = 30
"""A Kubernetes name holds two labels and a suffix, in 63 characters."""
_RESERVED = {"setup", "report", "run", "localhost", "ip6-localhost", "ip6-loopback", "y", "n"}
"""Compose's own services and volume, names in /etc/hosts, and booleans to Kubernetes."""


def label(name: str, kind: str = "agent") -> str:
    """Lower-case letters, digits and single hyphens, beginning with a letter."""
    plain = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    text = "-".join(re.findall(r"[a-z0-9]+", plain.lower()))
    if not text[:1].isalpha() or text in _RESERVED:
        text = f"{kind}-{text}"
    return text[:_LONGEST].rstrip("-")


def agent_labels(names: Sequence[str]) -> dict[str, str]:
    """All differ. A name that is a label already is kept."""
    taken = {name for name in names if label(name) == name}
    labels = {}
    for name in names:
        own = label(name)
        if own != name:
            stem = own[: _LONGEST - 5].rstrip("-")
            numbered = (f"{stem}-{number}" for number in itertools.count(2))
            own = next(x for x in itertools.chain([own], numbered) if x not in taken)
            taken.add(own)
        labels[name] = own
    return labels
