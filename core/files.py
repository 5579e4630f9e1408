"""Writing a file so that it is either whole or absent."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ccqnet.errors import CcqnetError


def check_writable(folder: Path, option: str = "--out") -> None:
    """Make the folder, and find out now, not after long work, that nothing can be saved in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Not `tempfile`: on Windows it takes a refusal for a name in use, and tries two billion others.
        probe = folder / f".{secrets.token_hex(8)}.tmp"
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise CcqnetError(
            f"{folder}: cannot be written ({error.strerror}); choose another {option}"
        ) from error


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, with its suffix, which replaces `path` if the block succeeds."""
    temporary = path.parent / f".{path.stem[:64]}.{secrets.token_hex(4)}.tmp{path.suffix}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise CcqnetError(
            f"{path}: cannot be written ({error.strerror or error}); "
            "choose a file in a writable folder with free space"
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_atomically(path: Path, content: bytes | str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)
