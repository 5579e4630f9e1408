"""Starts and ends the page's threads. The main loop never waits for any of them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ccqnet.edge_runtime.page.access import read_token
from ccqnet.edge_runtime.page.monitor import Monitor
from ccqnet.edge_runtime.page.routes import Routes
from ccqnet.edge_runtime.page.server import Server
from ccqnet.edge_runtime.page.settings import PageSettings
from ccqnet.edge_runtime.sinks.network import require_free
from ccqnet.errors import CcqnetError, ConfigError

log = logging.getLogger(__name__)


def check_page(settings: PageSettings) -> str | None:
    """The token, if there is one. Raises what would keep the page from being served."""
    try:
        require_free(settings.address)
        return read_token(settings)
    except CcqnetError as error:
        raise ConfigError(f"[page]: {error}") from error


@contextmanager
def serve_page(daemon: Monitor, settings: PageSettings, state_dir: Path) -> Iterator[None]:
    token = check_page(settings)
    routes = Routes(daemon, state_dir, settings.dataset or state_dir / "dataset", token)
    server = Server(settings.address, routes.answer)
    server.start()
    log.info("the page is at %s", settings.url)
    try:
        yield
    finally:
        server.stop()
