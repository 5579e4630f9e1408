"""A daemon with its page switched on, and a plain HTTP client for it."""

import base64
import http.client
import json
from typing import NamedTuple

import numpy as np

from tests.edge_runtime.monitoring import LOG, bearing_signal, write_config
from tests.support import free_port, wait_for

TOKEN = "a-token-for-tests-0123456789"
LIVE = 'realtime = true\nrepeat = true\nbearing = "6205"\nrpm = 1797'


class Answer(NamedTuple):
    status: int
    body: bytes
    headers: http.client.HTTPMessage

    def json(self):
        assert self.status == 200, self.body
        return json.loads(self.body)


class Client:
    def __init__(self, port=None):
        self.port = port or free_port()
        self.url = f"http://127.0.0.1:{self.port}/"
        self.table = f'[page]\nlisten = "127.0.0.1:{self.port}"\n'

    def get(self, path, headers=(), method="GET", body=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request(method, path, body, dict(headers))
            response = connection.getresponse()
            return Answer(response.status, response.read(), response.headers)
        finally:
            connection.close()

    def post(self, path, order, headers=()):
        return self.get(
            path, {"Content-Type": "application/json", **dict(headers)}, "POST", json.dumps(order)
        )

    def channel(self, *titles):
        """The worst channel, once it has one of these titles."""
        return wait_for(lambda: (c := self.get("/api/state").json()["channels"][0])["title"] in titles and c)


def values(curve):
    counts = curve["counts"] if isinstance(curve["counts"], bytes) else base64.b64decode(curve["counts"])
    return curve["low"] + curve["scale"] * np.frombuffer(counts, "<u2")


def served_config(folder, defect, *, page="", rest="", name="rig1"):
    """A live source that is healthy, or has the defect from half a second on."""
    client = Client()
    signal = bearing_signal((None, 0.5), (defect, 60))
    tables = f"{LOG}[recordings]\nafter_s = 1\n{client.table}{page}\n{rest}"
    return write_config(folder, signal, source=LIVE, rest=tables, name=name), client
