"""Finds a source or sink by its `type`: among our own, then among other packages' entry points."""

import pkgutil
from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Any

from ccqnet.edge_runtime.common.settings import nearest
from ccqnet.errors import ConfigError


def find_backend(name: str, own: Mapping[str, str], group: str) -> Any:
    """`own` maps a type to "module:Class", so that a back end is imported only when it is used."""
    if name in own:
        return pkgutil.resolve_name(own[name])
    others = entry_points(group=group)
    if name in others.names:
        return others[name].load()
    raise ConfigError(f"unknown type '{name}'; {nearest(name, {*own, *others.names})}")
