"""Turns a TOML table into typed settings, with errors that name the key and the fix."""

import difflib
import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import msgspec

from ccqnet.errors import ConfigError


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Base of every table. Subclasses repeat `frozen=True, kw_only=True`.

    Bound numbers with `Annotated[..., msgspec.Meta(...)]`, and raise `ValueError` in `__post_init__` for
    anything else. A `Path` field is taken relative to the config file.
    """


def nearest(word: str, valid: Iterable[str]) -> str:
    """The end of a message about a misspelt word."""
    choices = sorted(valid)
    close = difflib.get_close_matches(word, choices, n=1, cutoff=0.5)
    return f"did you mean '{close[0]}'?" if close else f"use one of: {', '.join(choices)}"


def parts_of(annotation: Any) -> list[Any]:
    """A type, and every type within it."""
    inner = () if get_origin(annotation) is Literal else get_args(annotation)
    return [annotation, *(part for each in inner for part in parts_of(each))]


def options_of(annotation: Any) -> list[str]:
    """The words that a key of this type may hold, if it is limited to some."""
    literals = [part for part in parts_of(annotation) if get_origin(part) is Literal]
    return [word for literal in literals for word in get_args(literal) if isinstance(word, str)]


def resolve_path(text: str, folder: Path) -> Path:
    # A config that was written on Windows keeps working when it is copied to a Linux box.
    return folder / os.path.expanduser(text.replace("\\", os.sep))  # noqa: PTH111 (Path's raises for ~nobody)


def parse_table(table: Any, where: str, folder: Path, *kinds: type[Settings]) -> list[Any]:
    """Share the keys of one table among `kinds`, and return one instance of each."""
    if not isinstance(table, Mapping):
        raise ConfigError(f"{where}: must be a table of keys, not {table!r}")
    keys = [kind.__struct_encode_fields__ for kind in kinds]
    known = {key for group in keys for key in group}
    for key, value in table.items():
        if key not in known:
            raise ConfigError(f"{where}: unknown key '{key}'; {nearest(key, known)}")
        if isinstance(value, float) and not math.isfinite(value):
            raise ConfigError(f"{where}: {key} is {value}; give a finite number")

    def decode(kind: type, value: Any) -> Path:
        if kind is not Path or not isinstance(value, str) or not value or "\0" in value:
            raise TypeError("Expected a path in quotes")
        return resolve_path(value, folder)

    try:
        return [
            msgspec.convert(
                {k: v for k, v in table.items() if k in group}, kind, dec_hook=decode, strict=False
            )
            for kind, group in zip(kinds, keys, strict=True)
        ]
    except msgspec.ValidationError as error:
        raise ConfigError(f"{where}: {_in_config_words(str(error), kinds)}") from error


def _in_config_words(message: str, kinds: Iterable[type[Settings]]) -> str:
    if missing := re.fullmatch(r"Object missing required field `(.+)`", message):
        return f"the key '{missing[1]}' is missing; add it"
    problem, _, key = message.partition(" - at `$.")
    if not key:
        return message
    key = key.rstrip("`")
    if problem.startswith("Invalid enum value"):
        for field in (f for kind in kinds for f in msgspec.structs.fields(kind) if f.encode_name == key):
            if options := options_of(field.type):
                value = problem.removeprefix("Invalid enum value ")
                return f"{key} cannot be {value}; use one of: {', '.join(options)}"
    return f"{key}: {problem[0].lower()}{problem[1:].replace('`', '').replace(' | null', '')}"
