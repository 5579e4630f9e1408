"""The keys of the [page] table."""

from pathlib import Path

from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.edge_runtime.sinks.network import Address, parse_listen


class PageSettings(Settings, frozen=True, kw_only=True):
    listen: str = "127.0.0.1:8080"
    token_env: str | None = None
    token_file: Path | None = None
    # The folder for labelled signals and their dataset.csv. The default is "dataset" in the state folder.
    dataset: Path | None = None

    def __post_init__(self) -> None:
        if self.token_env is not None and self.token_file is not None:
            raise ValueError("token_env and token_file each give the token; keep one of them")
        if not self.address.is_loopback and self.token_env is None and self.token_file is None:
            raise ValueError(
                f"other computers can reach {self.address}, so the page needs a token; add token_env or "
                f'token_file, or set listen = "127.0.0.1:{self.address.port}"'
            )

    @property
    def address(self) -> Address:
        return parse_listen(self.listen)

    @property
    def url(self) -> str:
        """Where a browser on this computer finds the page."""
        host, port = self.address
        return f"http://{Address({'0.0.0.0': '127.0.0.1', '::': '::1'}.get(host, host), port)}/"
