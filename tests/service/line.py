"""An inbox in front of real rigs, without sockets, so that what waits is known exactly."""

import msgpack

from streamid.service.budget import Allowance, Budget
from streamid.service.feeder import Feeder
from streamid.service.inbox import Inbox
from streamid.service.rig import HostedRig


def body(rows, inputs=1, outputs=1, **fields):
    return msgpack.packb({"dt": 0.004, "u": [[0.0] * inputs] * rows, "y": [[0.0] * outputs] * rows} | fields)


class Line:
    def __init__(self, limit=10**7, memory=10**11, **settings):
        self.inbox, self.budget, self.heard, self.feeders = Inbox(limit), Budget(memory, 64), [], {}
        self._settings = settings

    def put(self, name, packed):
        if name not in self.feeders:
            allowance = Allowance(name, self.budget)
            rig = HostedRig(name, self._settings, None, lambda *said: self.heard.append(said), allowance)
            self.feeders[name] = Feeder(rig, 0.0)
        self.inbox.put(self.feeders[name], [b"", packed])

    def turn(self):
        """What is said in the next turn."""
        before = len(self.heard)
        self.inbox.work(1e-9)
        return self.heard[before:]

    def settle(self):
        self.inbox.work(60)
        for now in (0.0, 0.5, 3.0):
            for feeder in self.feeders.values():
                feeder.tick(now)

    def on(self, name, kind):
        return [update.body for rig, update in self.heard if (rig, update.kind) == (name, kind)]

    def told(self, name, kind):
        return [event["message"] for event in self.on(name, "event") if event["kind"] == kind]
