"""A source's socket, when it connects to a service that comes and goes."""

import time

import msgpack
import numpy as np
import zmq

from streamid import wire
from streamid.sources.outlet import Outlet


def test_rows_are_kept_while_the_service_is_down_and_arrive_when_it_is_back():
    def bound_service(endpoint):
        service = context.socket(zmq.SUB)
        service.subscribe("")
        service.bind(endpoint)
        return service

    def flush_until(holds):
        deadline = time.monotonic() + 20
        while not holds():
            assert time.monotonic() < deadline
            time.sleep(0.005)
            outlet.flush()

    context = zmq.Context()
    try:
        service = bound_service("tcp://127.0.0.1:*")
        endpoint = service.last_endpoint.decode()
        with Outlet(endpoint, bind=False) as outlet:
            flush_until(lambda: service.poll(0) or outlet.is_heard("beam"))
            service.close()
            flush_until(lambda: not outlet.is_heard("beam"))
            outlet.put("beam", wire.Samples(np.ones((10, 1)), np.ones((10, 1)), dt=0.01, seq=70))
            outlet.flush()
            service = bound_service(endpoint)
            flush_until(lambda: service.poll(0))
            assert msgpack.unpackb(service.recv_multipart()[1])["seq"] == 70
        assert not outlet.unsent
    finally:
        context.destroy(linger=0)
