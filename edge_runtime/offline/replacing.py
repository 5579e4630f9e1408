"""A baseline that knows more states than its successor is kept: they may have taken days to record."""

import itertools
import json
import logging
from pathlib import Path

from ccqnet.errors import CcqnetError
from ccqnet.files import write_atomically
from ccqnet.text_decoding import decode_text

log = logging.getLogger(__name__)

_MAX_BYTES = 256 << 20


def _states_in(content: object) -> int:
    """Of all axes, in any version of the format."""
    if isinstance(content, dict) and isinstance(content.get("states"), list):
        return len(content["states"])
    parts = content.values() if isinstance(content, dict) else content if isinstance(content, list) else ()
    return sum(map(_states_in, parts))


def keep_richer_baseline(path: Path, new_states: int) -> None:
    """Call it before a baseline of `new_states`, over all its axes, is written to `path`."""
    try:
        content = path.read_bytes() if path.is_file() and path.stat().st_size < _MAX_BYTES else b""
        states = _states_in(json.loads(decode_text(content, str(path))))
    except (OSError, ValueError, RecursionError, CcqnetError):
        return
    if states <= new_states:
        return
    names = (path.with_name(f"{path.stem}.before-{number}{path.suffix}") for number in itertools.count(1))
    kept = next(name for name in names if not name.exists())
    write_atomically(kept, content)
    log.warning(
        "%s had %d states of running and now has %d, so the others will raise alarms; the old one is kept as "
        "%s. To keep them all, give the healthy recordings of every speed and load",
        path,
        states,
        new_states,
        kept.name,
    )
