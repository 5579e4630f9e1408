"""Runs an asyncio server beside the daemon's threads."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, wait
from contextlib import AbstractAsyncContextManager
from typing import Any

from ccqnet.errors import SinkError

STOP_WAIT_S = 5.0


class ServerThread:
    """Stays inside `server()`, on a loop of its own, until it is stopped."""

    def __init__(self, name: str, server: Callable[[], AbstractAsyncContextManager[Any]]) -> None:
        self._server = server
        self._started: Future[None] = Future()
        self._stop: Future[None] = Future()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def started(self, timeout_s: float | None = None) -> bool:
        """Wait for the server to listen. Raises `SinkError` if it never will."""
        if not wait([self._started], timeout_s).done:
            return False
        if error := self._started.exception():
            # A new one each time: an exception that is raised again and again keeps every traceback.
            raise SinkError(f"the server did not start: {error}") from error
        return True

    def call(self, work: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def stop(self) -> None:
        if not self._stop.done():
            self._stop.set_result(None)
        self._thread.join(STOP_WAIT_S)

    def _run(self) -> None:
        # Windows' default, the Proactor loop, closes its listener when a client resets during the accept.
        self._loop = loop = asyncio.SelectorEventLoop()
        try:
            loop.run_until_complete(self._serve())
        finally:
            loop.run_until_complete(_end_tasks())
            loop.close()

    async def _serve(self) -> None:
        try:
            async with self._server():
                self._started.set_result(None)
                await asyncio.wrap_future(self._stop)
        except Exception as error:
            if self._started.done():
                raise
            self._started.set_exception(error)


async def _end_tasks() -> None:
    """What `asyncio.run` does at its end. Before Python 3.12 it takes no kind of loop."""
    loop, others = asyncio.get_running_loop(), asyncio.all_tasks() - {asyncio.current_task()}
    for task in others:
        task.cancel()
    await asyncio.gather(*others, return_exceptions=True)
    await loop.shutdown_asyncgens()
    await loop.shutdown_default_executor()
