import asyncio
import threading
from contextlib import asynccontextmanager

import pytest

from ccqnet.edge_runtime.sinks.server_thread import ServerThread
from ccqnet.errors import SinkError


def test_the_loop_is_a_selector_loop_whatever_the_default(monkeypatch):
    monkeypatch.setattr(asyncio.events, "new_event_loop", None)
    loops = []

    @asynccontextmanager
    async def server():
        loops.append(asyncio.get_running_loop())
        yield

    thread = ServerThread("any", server)
    thread.started()
    thread.stop()
    assert isinstance(loops[0], asyncio.SelectorEventLoop) and loops[0].is_closed()


def test_a_slow_start_is_not_waited_for_and_its_late_failure_is_told():
    go = threading.Event()

    @asynccontextmanager
    async def server():
        await asyncio.to_thread(go.wait)
        raise OSError("the port is taken")
        yield

    thread = ServerThread("slow", server)
    assert not thread.started(0)
    go.set()
    with pytest.raises(SinkError, match="did not start: the port is taken"):
        thread.started()
    thread.stop()
