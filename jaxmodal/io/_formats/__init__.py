"""Bytes to cells or arrays, for the formats that belong to no one program."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType


def module_for(path: Path, package: str, modules: Mapping[str, Sequence[str]]) -> ModuleType | None:
    """The module of a package that knows this path's extension."""
    for module, extensions in modules.items():
        if path.suffix.lower() in extensions:
            return import_module(f"{package}.{module}")
    return None
