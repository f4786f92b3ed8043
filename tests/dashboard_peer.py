"""A stand-in service in plain pyzmq, and a plain HTTP client, on either side of a real dashboard."""

import http.client
import json
import time
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import msgpack
import zmq

from streamid.dashboard import Dashboard

ANY_PORT = "tcp://127.0.0.1:*"
PATIENCE = 60  # seconds; only a failing test waits this long


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result


class Visitor:
    def __init__(self, url):
        self.port = urlsplit(url).port

    def connect(self):
        return closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE))

    def request(self, path, body=None, **headers):
        """The response, with its content as `body`. A request with a body is a POST."""
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        if body is not None:
            headers = {"Content-Type": "application/json"} | headers
            body = body if isinstance(body, bytes) else json.dumps(body)
        with self.connect() as connection:
            connection.request("GET" if body is None else "POST", path, body, headers)
            response = connection.getresponse()
            response.body = response.read()
        return response

    def metrics(self):
        return self.request("/metrics").body.decode()

    @contextmanager
    def stream(self, query=""):
        """The data of each server-sent event."""
        with self.connect() as connection:
            connection.request("GET", f"/api/stream{query}")
            with connection.getresponse() as response:
                yield (json.loads(line[5:]) for line in response if line.startswith(b"data:"))

    def hello(self, query=""):
        with self.stream(query) as events:
            return next(events)


class Peer(Visitor):
    def __init__(self, url, socket):
        super().__init__(url)
        self._socket, self._sent = socket, 0

    def publish(self, topic, **body):
        self._sent += 1
        stamp = {"v": 1, "service": "first", "wall": float(self._sent)}
        self._socket.send_multipart([topic.encode(), msgpack.packb(stamp | body)])

    def settle(self, **body):
        """Wait until the dashboard has taken all that was published."""
        mark = self._sent
        self.publish("heartbeat/", rejected=mark, **body)
        until(lambda: f"streamid_unnamed_messages_total {mark}.0" in self.metrics())


@contextmanager
def dashboard_and_peer(**options):
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger = socket.sndhwm = 0
        socket.bind(ANY_PORT)
        with Dashboard("127.0.0.1:0", socket.last_endpoint.decode(), **options) as dashboard:
            assert socket.poll(PATIENCE * 1000), "the dashboard never subscribed"
            yield Peer(dashboard.url, socket)
