"""What the overview of a hall costs: `python -m benchmarks.page`. It needs Chromium and playwright.

A real daemon watches a sound bearing and a faulty one, and their statuses are copied to fill the hall. So
this is the cost of the page, and not that of judging so many channels.
"""

import argparse
import shutil
import tempfile
import threading
import time
from email.message import Message
from pathlib import Path

from msgspec.structs import replace
from playwright.sync_api import sync_playwright

from ccqnet.edge_runtime.common.status import ChannelStatus
from ccqnet.edge_runtime.daemon.config import load_config
from ccqnet.edge_runtime.daemon.loop import Daemon
from ccqnet.edge_runtime.page.routes import Routes
from ccqnet.edge_runtime.page.server import Request, Server
from ccqnet.edge_runtime.sinks.network import Address
from ccqnet.readers import write_recording
from ccqnet.simulation import SimulatedBearing

_SOURCE = '[[source]]\nname = "{0}"\ntype = "file"\npath = "{0}.wav"\nrealtime = true\nrepeat = true\n'
_ONE_FAULT_IN = 40
_ROUNDS = 20
_DRAW = (
    f"for (let n = 0; n < {_ROUNDS}; n++) {{ dispatchEvent(new Event('update')); document.body.offsetTop; }}"
)


class Hall(Daemon):
    size = 2

    def statuses(self) -> tuple[ChannelStatus, ...]:
        sound, faulty = super().statuses()
        return tuple(
            _named(sound if (n + 1) % _ONE_FAULT_IN else faulty, f"motor {n}") for n in range(self.size)
        )


def _named(status: ChannelStatus, name: str) -> ChannelStatus:
    alarms = tuple(replace(alarm, channel=name) for alarm in status.alarms)
    return replace(status, channel=name, bearing=name, axes=(name,), alarms=alarms)


def _answering(routes: Routes, query: dict[str, str]) -> str:
    headers = Message()
    headers["Host"] = "localhost"
    request, started = Request("GET", "/api/state", query, headers, b"", "127.0.0.1"), time.thread_time()
    sizes = [len(routes.answer(request).body) for _ in range(_ROUNDS)]
    return f"{sizes[0] / 1000:.0f} kB in {1000 * (time.thread_time() - started) / _ROUNDS:.0f} ms"


def _drawing(routes: Routes, picture: Path | None) -> str:
    server = Server(Address("127.0.0.1", 0), routes.answer)
    server.start()
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.goto(f"http://127.0.0.1:{server.server_address[1]}/")
        page.wait_for_selector(".tile[data-alarm]")
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})
        page.evaluate(f"() => {{ {_DRAW} }}")
        spent = {each["name"]: each["value"] for each in tools.send("Performance.getMetrics")["metrics"]}
        if picture:
            page.screenshot(path=picture)
    server.stop()
    return f"{1000 * spent['TaskDuration'] / _ROUNDS:.0f} ms"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.page", description=__doc__)
    parser.add_argument("--channels", type=int, default=500)
    parser.add_argument("--picture", type=Path, help="save a screenshot here")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for source, defect in (("sound", None), ("faulty", "outer")):
            write_recording(folder / f"{source}.wav", SimulatedBearing().read(360_000, defect), 12000, "g")
        (folder / "hall.toml").write_text(
            'model = "demo"\n' + _SOURCE.format("sound") + _SOURCE.format("faulty")
        )
        hall = Hall(load_config(folder / "hall.toml"))
        hall.size = max(_ONE_FAULT_IN, arguments.channels)
        (thread := threading.Thread(target=hall.run)).start()
        try:
            routes = Routes(hall, folder / "state", folder, None)
            print(f"CPU time for each update of {hall.size} channels, which comes once a second")
            print(f"the browser draws it in {_drawing(routes, arguments.picture)}")
            print(f"the daemon answers with {_answering(routes, {'open': ''})}")
            print(f"every channel in full would be {_answering(routes, {})}")
        finally:
            hall.stop()
            thread.join()


if __name__ == "__main__":
    main()
