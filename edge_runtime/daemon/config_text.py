"""Reads TOML as people type it, above all with Windows paths in double quotes."""

import json
import logging
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ccqnet.edge_runtime.common.settings import resolve_path
from ccqnet.errors import ConfigError
from ccqnet.text_decoding import decode_text

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

log = logging.getLogger(__name__)

MAX_BYTES = 1 << 20

_TOKEN = re.compile(
    r"""
      \#.* | '''[\s\S]*?''' | '[^'\n]*'
    | \"\"\"\n?(?P<long>(?:\\[\s\S]|[^\\])*?)\"\"\"
    | "(?P<folder>[^"\n]*\\)"(?=[ \t]*(?:\#[^"\n]*)?$)      # "C:\state\" has no closing quote in TOML
    | "(?P<string>(?:\\.|[^"\\\n])*)"(?P<is_key>[ \t]*=)?
    | (?P<header>^[ \t]*\[\[?[ \t]*[A-Za-z_]+(?:\.[A-Za-z_]+)?(?=[ \t]*\]))
    | (?P<spaced_key>^[ \t]*[\w-]+(?:[ \t]+[\w-]+)+(?=[ \t]*=))
    | (?P<boolean>\b(?:True|TRUE|False|FALSE)\b(?![ \t]*=))
    | (?P<space>^```\w*$ | [\xa0\u2000-\u200b\u202f\u3000\ufeff\x1a])
    """,
    re.VERBOSE | re.MULTILINE,
)
_MARK = "\0"  # `decode_text` refuses it, so no string of the file begins with it


@dataclass(frozen=True, repr=False)
class Backslashed:
    """What stood between double quotes, with a backslash in it. Its meaning depends on the key."""

    typed: str

    def __repr__(self) -> str:
        return f'"{self.typed}"'

    def _unescaped(self) -> str | None:
        try:
            return str(tomllib.loads(f'text = """{self.typed}"""')["text"])
        except tomllib.TOMLDecodeError:
            return None

    def as_path(self, where: str, folder: Path) -> str:
        """Backslashes separate folders, unless a program has escaped the whole path."""
        unescaped = self._unescaped()
        escapes = set(re.findall(r"\\(.)", self.typed))
        if unescaped is None or not escapes <= {"\\", "u", '"'}:
            return self.typed
        if "u" not in escapes:
            return unescaped
        # "runs\u2024.wav" may be a file in a folder, and "Pr\u00fcfstand.wav" a name with an umlaut.
        path = self.typed if resolve_path(self.typed, folder).parent.is_dir() else unescaped
        log.warning(f"{where}: {self!r} is read as '{path}'; single quotes would leave no doubt")
        return path

    def as_text(self, where: str) -> str:
        unescaped = self._unescaped()
        if unescaped is None:
            return self.typed
        if unescaped.isspace() or unescaped.isprintable():
            return unescaped
        # The text itself is left out: it may be a password in the wrong place.
        raise ConfigError(
            f"{where}: in double quotes, a backslash in it stands for a control character; "
            "write the text in single quotes"
        )


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables. A string with a backslash in double quotes comes as a `Backslashed`."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(
            f"{path}: cannot be read ({error.strerror}); name a config file, or write one with: ccqnet init"
        ) from error
    if len(data) > MAX_BYTES:
        raise ConfigError(f"{path}: is larger than a config can be (1 MB); name the TOML file")
    text = decode_text(data, str(path))
    try:
        tables: dict[str, Any] = _unmark(tomllib.loads(_TOKEN.sub(_standardise, text)))
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"{path}: {_explain(str(error), text)}") from error
    return tables


def _standardise(token: re.Match[str]) -> str:
    typed = token["folder"] or token["string"] or token["long"] or ""
    if "\\" in typed and not token["is_key"]:
        return json.dumps(_MARK + typed, ensure_ascii=False) + "\n" * token[0].count("\n")
    if token["header"] or token["boolean"]:
        return token[0].lower()
    if token["spaced_key"]:
        return json.dumps(" ".join(token[0].split()), ensure_ascii=False)
    return " " if token["space"] else token[0]


def _unmark(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _unmark(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_unmark(item) for item in value]
    return Backslashed(value[1:]) if isinstance(value, str) and value.startswith(_MARK) else value


def _explain(message: str, text: str) -> str:
    lines = text.rstrip("\n").split("\n")
    problem, _, position = message.partition(" (at ")
    numbered = re.match(r"line (\d+)", position)
    number = min(int(numbered[1]), len(lines)) if numbered else len(lines)
    line = lines[number - 1].partition("#")[0]
    if re.search("[“”„‘’«»]", line):
        fix = 'use straight quotes (") in place of curly ones'
    elif re.search(r"=\s*[-+]?\d+[,' \xa0]\d", line):
        fix = "write numbers like 12000 and 0.5, with no comma or space"
    elif problem.startswith(("Cannot overwrite", "Cannot declare")):
        fix = "give each key once, and begin each source with [[source]] and each sink with [[sink]]"
    else:
        fix = 'write each setting like rate_hz = 12000 or name = "rig1", with text in quotes'
    # The line itself is left out: it may hold a password that was pasted where it does not belong.
    key = re.match(r"\s*([\w -]{1,40}?)\s*=", line)
    return f"line {number}{f' ({key[1]})' if key else ''} is not valid TOML ({problem}); {fix}"
