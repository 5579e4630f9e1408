"""The daemon's thread for commands and reloads, where a slow disk or a large model holds up nothing else."""

import threading
from collections.abc import Collection
from contextlib import suppress

from ccqnet.edge_runtime.common.notices import noted
from ccqnet.edge_runtime.common.status import Controls
from ccqnet.edge_runtime.daemon.channel import MonitoredChannel
from ccqnet.edge_runtime.daemon.config import Config
from ccqnet.edge_runtime.daemon.reload import Reload, prepare_reload
from ccqnet.edge_runtime.daemon.requests import Inbox, Request
from ccqnet.edge_runtime.journal.journal import Journal
from ccqnet.edge_runtime.pipeline.pipeline import Pipeline
from ccqnet.errors import CcqnetError, ModelError

_POLL_S = 0.25


class RequestThread:
    def __init__(
        self, config: Config, channels: Collection[MonitoredChannel], controls: Controls, journal: Journal
    ) -> None:
        self.reload_wanted = False
        self._config, self._channels, self._controls, self._journal = config, channels, controls, journal
        self._prepared: Reload | None = None
        self._stopped = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._work, name="service", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def apply_reload(self, pipeline: Pipeline) -> None:
        """The main loop calls this between two steps."""
        if reload := self._prepared:
            self._prepared = None
            reload.apply(pipeline)

    def _work(self) -> None:
        inbox = Inbox(self._config.state_dir)
        while not self._stopped.wait(_POLL_S):
            if self.reload_wanted:
                self.reload_wanted = False
                with suppress(ModelError):  # it is in the journal, and nobody waits for an answer
                    self._reload()
            inbox.answer(self._handle)

    def _handle(self, request: Request) -> str:
        if request.action == "reload":
            return self._reload()
        request.apply(self._controls)
        self._journal.wait_until_saved()
        return ""

    def _reload(self) -> str:
        try:
            self._prepared = reload = prepare_reload(self._config, self._channels)
            while not reload.applied.wait(_POLL_S):
                if self._stopped.is_set():
                    raise CcqnetError("the daemon is stopping")
            if reload.error:
                raise reload.error
        except (CcqnetError, OSError, MemoryError) as error:
            refusal = f"The reload is refused, and the old models keep running: {error}."
            self._journal.append([noted("model", refusal, severity="medium")])
            raise ModelError(refusal) from error
        self._journal.append([noted("model", reload.message)])
        return reload.message
