import msgpack
import pytest
import zmq

from streamid import GainClient, Observer
from streamid.errors import EndpointError

MODEL = {"A": [[0.5]], "B": [[1.0]], "C": [[1.0]], "D": [[0.0]], "K": [[0.25]], "dt": 0.01}
GAIN = MODEL | {"estimator": "okid", "version": 1, "basis": 7, "status": "valid", "reason": None, "valid_t": 4.0}


class MockService:
    """The service's two sockets, driven by hand."""

    def __init__(self, new_socket):
        self.out, self.control = new_socket(zmq.XPUB), new_socket(zmq.REP)
        self.out.bind("tcp://127.0.0.1:*")
        self.control.bind("tcp://127.0.0.1:*")

    def client(self, **options):
        publish, control = self.out.last_endpoint.decode(), self.control.last_endpoint.decode()
        client = GainClient("beam", publish=publish, control=control, **options)
        assert {self.out.recv(), self.out.recv()} == {b"\x01gain/beam/", b"\x01heartbeat/"}
        return client

    def publish(self, topic, body):
        self.out.send_multipart([topic.encode(), msgpack.packb({"v": 1, "service": "first"} | body)])

    def gain(self, **changes):
        self.publish("gain/beam/", GAIN | changes)

    def answer(self, **snapshot):
        assert msgpack.unpackb(self.control.recv()) == {"v": 1, "op": "snapshot", "rig": "beam"}
        self.control.send(msgpack.packb({"v": 1, "ok": True, "service": "first", "rig": "beam"} | snapshot))


@pytest.fixture
def service(new_socket):
    return MockService(new_socket)


def test_latest_is_none_and_then_the_newest(service, until):
    with service.client(timeout=60) as client:
        assert client.latest() is None
        service.out.send_multipart([b"gain/beam/", b"\xc1 not msgpack"])
        service.publish("gain/beam2/", GAIN | {"version": 999})
        for version in range(1, 101):
            service.gain(version=version)
        until(lambda: client.latest() and client.latest().version == 100)
        gain = client.latest()
        assert (gain.status, gain.reason, gain.stale, gain.basis, gain.valid_t) == ("valid", None, False, 7, 4.0)
        assert Observer(gain).step(1, 2).tolist() == [1.5]
    assert client.latest().status == "held"


def test_a_late_joiner_gets_the_gain_from_a_snapshot(service):
    with service.client(timeout=60) as client:
        service.answer(gain=GAIN | {"version": 12}, models={}, metrics=None, events=[])
        assert client.wait(20).version == 12


def test_a_snapshot_that_was_overtaken_does_not_make_a_held_gain_valid(service, until):
    with service.client(timeout=60) as client:
        service.gain(status="held", reason="change")
        client.wait(20)
        service.answer(gain=GAIN)
        until(lambda: client.latest().age > 0.2 or client.latest().status == "valid")
        assert (client.latest().status, client.latest().reason) == ("held", "change")


def test_a_repeat_keeps_the_model_and_a_new_version_replaces_it(service, until):
    with service.client(timeout=60) as client:
        service.gain()
        observer = Observer(client.wait(20))
        service.gain(status="held", reason="frozen")
        until(lambda: client.latest().reason == "frozen")
        assert not observer.adopt(client.latest())
        assert observer.gain.status == "held"
        service.gain(version=2, K=[[0.1]])
        until(lambda: observer.adopt(client.latest()))
        assert observer.model.K == 0.1


def test_no_gain_is_valid_once_the_service_is_silent(service, until):
    with service.client(timeout=0.2) as client:
        service.gain()
        kept = client.wait(20)
        until(lambda: client.latest().stale)
        for gain in (kept, client.latest()):
            assert (gain.status, gain.reason, gain.stale) == ("held", "stale", True)
            assert gain.age >= 0.2
        until(lambda: service.gain() or client.latest().status == "valid")


def test_a_heartbeat_vouches_only_for_a_gain_whose_status_it_shares(service, until):
    def status_after(rigs):
        service.publish("heartbeat/", {"rigs": rigs})
        return client.latest().status

    with service.client(timeout=0.2) as client:
        service.gain()
        client.wait(20)
        until(lambda: status_after({"beam": "valid"}) == "valid" and client.latest().age > 0.3)
        until(lambda: status_after({"beam": "held"}) == "held")
        until(lambda: status_after({"beam": "valid"}) == "valid")
        until(lambda: status_after({"other": "valid"}) == "held")


def test_a_restarted_service_ends_the_old_gain_and_may_repeat_its_version(service, until):
    with service.client(timeout=60) as client:
        service.gain()
        client.wait(20)
        service.publish("heartbeat/", {"service": "second", "rigs": {"beam": "valid"}})
        until(lambda: client.latest().stale)
        service.gain(service="second", K=[[0.1]])
        until(lambda: client.latest().status == "valid")
        assert client.latest().model.K == 0.1


def test_a_gain_that_cannot_be_read_ends_the_last_one(service, until):
    with service.client(timeout=60) as client:
        service.gain()
        client.wait(20)
        service.gain(version=2, A=[[None]])
        until(lambda: client.latest().stale)
        assert client.latest().version == 1


def test_waiting_in_vain_says_whether_the_service_is_there(service, until):
    def complaint():
        with pytest.raises(EndpointError) as error:
            client.wait(0.01)
        return str(error.value)

    with service.client() as client:
        assert "streamid serve" in complaint()
        service.publish("heartbeat/", {"rigs": {}})
        until(lambda: "no gain for 'beam' yet" in complaint())


def test_models_of_a_changed_plant_are_heard_only_while_the_gain_is_held_for_that(service, until):
    with service.client(timeout=60) as client:
        service.gain(status="held", reason="change", t=5.0)
        assert service.out.recv() == b"\x01model/beam/okid/"
        service.publish("model/beam/okid/", GAIN | {"t": 5.0})  # the one that the change refuted
        service.gain(status="held", reason="change", t=6.0)
        until(lambda: client.latest().t == 6.0)
        assert client.interim() is None
        service.publish("model/beam/okid/", GAIN | {"A": [[0.7]], "version": 2, "t": 8.0})
        assert until(client.interim).A.item() == 0.7
        service.gain(version=3, t=9.0)
        assert service.out.recv() == b"\x00model/beam/okid/"
        assert client.interim() is None
