"""A rig with a store and no sockets, wired as in the service."""

import time
from contextlib import contextmanager

import msgpack

from streamid import wire
from streamid.io.store import Store
from streamid.service.checkpoints import RigCheckpoints
from streamid.service.recorder import RigRecorder
from streamid.service.rig import HostedRig
from streamid.simulators import Rig, load_plant

PLANT = load_plant("truss")


def messages(rows, seed=0, batch=50):
    u, y = Rig(PLANT, seed=seed).advance(rows)
    return [
        {"dt": PLANT.dt, "seq": k, "u": u[k : k + batch].tolist(), "y": y[k : k + batch].tolist()}
        for k in range(0, rows, batch)
    ]


class StoredRig:
    def __init__(self, store, settings):
        self.heard, self.rig = [], HostedRig("rig", settings, None, self._emit)
        self.rig.recorder = RigRecorder("rig", settings, store)
        self.rig.restore(RigCheckpoints("rig", settings, store))

    def _emit(self, _, update):
        self.heard.append(update)
        self.rig.recorder.published(update, wire.encode(update.body | {"wall": time.time()}))

    def play(self, bodies):
        for body in bodies:
            self.rig.take([b"", msgpack.packb(body)])

    def on(self, kind):
        return [update.body for update in self.heard if update.kind == kind]


@contextmanager
def stored_rig(folder, **settings):
    """It saves no checkpoint on leaving, as after a kill."""
    store = Store(folder, 10**9)
    try:
        yield StoredRig(store, settings)
    finally:
        store.close()
