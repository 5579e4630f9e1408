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
# tomllib's time and memory grow with the square of a key's parts, and its stack with the depth of brackets.
MAX_DEPTH = 12
MAX_WORD = 200
MAX_TEXT = 4096
MAX_ITEMS = 100_000

_TOKEN = re.compile(
    r"""
      \#.* | '''[\s\S]*?''' | '(?!'')[^'\n]*'
    | \"\"\"\n?(?P<long>(?:\\[\s\S]|[^\\])*?)\"\"\"
    | (?:'''|\"\"\")[\s\S]*                                 # never closed: not to be searched again
    | "(?P<folder>[^"\n]*\\)"(?=[ \t]*(?:\#[^"\n]*)?$)      # "C:\state\" has no closing quote in TOML
    | "(?P<string>(?:\\.|[^"\\\n])*)"(?P<is_key>[ \t]*=)?
    | ".*
    | (?P<header>^[ \t]*\[\[?[ \t]*[A-Za-z_]+(?:\.[A-Za-z_]+)?(?=[ \t]*\]))
    | (?P<spaced_key>^[ \t]*[\w-]+(?:[ \t]+[\w-]+)+(?=[ \t]*=))
    | (?P<boolean>\b(?:True|TRUE|False|FALSE)\b(?![ \t]*=))
    | (?P<space>^```\w*$ | [\xa0\u2000-\u200b\u202f\u3000\ufeff\x1a])
    """,
    re.VERBOSE | re.MULTILINE,
)
_STRUCTURE = re.compile(
    r"""
      \#.*
    | (?P<text>'''[\s\S]*?'{3,5} | \"\"\"(?:\\[\s\S]|[^\\])*?"{3,5}
             | '(?!'')[^'\n]*' | "(?!"")(?:\\.|[^"\\\n])*")
    | (?P<unclosed>['"])
    | (?P<word>[\w-]+)
    | [][{}.,=\n]
    """,
    re.VERBOSE,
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
    standard = _TOKEN.sub(_standardise, text)
    end, excess = _first_excess(standard)
    try:
        tables: dict[str, Any] = _unmark(tomllib.loads(standard[:end]))
    except ValueError as error:
        problem, _, position = str(error).rpartition(" (at ")
        numbered = re.match(r"line (\d+)", position)
        # A mistake before the excess comes first: it may be the reason why a text looks endless.
        if not excess or (numbered and int(numbered[1]) < _line_at(standard, end)):
            number = _line_to_blame(standard[:end], int(numbered[1]) if numbered else None)
            raise ConfigError(f"{path}: {_explain(problem, number, text)}") from error
    if excess:
        raise ConfigError(f"{path}: line {_line_at(standard, end)} is not valid TOML for a config: {excess}")
    return tables


def _line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def _first_excess(text: str) -> tuple[int, str | None]:
    """Where the text first passes a limit and how, or else its end."""
    depth = dots = items = 0
    for token in _STRUCTURE.finditer(text):
        typed = token[0]
        if token["unclosed"]:
            break
        depth += (typed in "[{") - (typed in "]}")
        dots = dots + 1 if typed == "." else dots if token.lastgroup else 0
        items += bool(token.lastgroup) or typed in "[{"
        if items > MAX_ITEMS:
            return token.start(), f"there are more than {MAX_ITEMS} keys and values; name the right file"
        if depth > MAX_DEPTH:
            return token.start(), f"brackets are nested more than {MAX_DEPTH} deep; a setting needs 3 at most"
        if dots >= MAX_DEPTH:
            return token.start(), f"a name has more than {MAX_DEPTH} dotted parts; put text in quotes"
        if token["word"] and len(typed) > MAX_WORD:
            return token.start(), f"a key or number has more than {MAX_WORD} characters; put text in quotes"
        if token["text"] and len(typed) > MAX_TEXT:
            return token.start(), f"a text has more than {MAX_TEXT} characters; check its closing quote"
    return len(text), None


def _line_to_blame(text: str, noticed: int | None) -> int:
    """tomllib names where it noticed that a bracket or quote is not closed. This is where it was opened."""
    lines = text.split("\n")
    if noticed and not re.match(r"\s*(?:[\w.-]+\s*=|\[+[\w. ]+\])", lines[noticed - 1]):
        return noticed  # no new setting begins there, so an open list may rightly go on
    opened: list[int] = []
    for token in _STRUCTURE.finditer("\n".join(lines[: noticed and noticed - 1])):
        if token["unclosed"]:
            return _line_at(text, token.start())
        if token[0] in "[{":
            opened.append(token.start())
        elif token[0] in "]}" and opened:
            opened.pop()
    return _line_at(text, opened[-1]) if opened else noticed or len(lines)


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


def _explain(problem: str, number: int, text: str) -> str:
    lines = text.rstrip("\n").split("\n")
    number = min(number, len(lines))
    line = lines[number - 1].partition("#")[0].strip()[:MAX_TEXT]
    if re.search("[“”„‘’«»]", line):
        fix = 'use straight quotes (") in place of curly ones'
    elif re.search(r"=\s*[-+]?\d+[,' \xa0]\d", line):
        fix = "write numbers like 12000 and 0.5, with no comma or space"
    elif problem.startswith(("Cannot overwrite", "Cannot declare")):
        fix = "give each key once, and begin each source with [[source]] and each sink with [[sink]]"
    elif problem.startswith(("Unclosed", "Unterminated", 'Expected "')) or line.count("[") > line.count("]"):
        fix = "close each bracket and quote, and put commas between the values of a list"
    else:
        fix = 'write each setting like rate_hz = 12000 or name = "rig1", with text in quotes'
    # The line itself is left out: it may hold a password that was pasted where it does not belong.
    key = re.match(r"([\w -]{1,40}?)\s*=", line)
    return f"line {number}{f' ({key[1]})' if key else ''} is not valid TOML ({problem[:MAX_WORD]}); {fix}"
