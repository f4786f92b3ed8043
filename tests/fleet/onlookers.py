"""`streamid watch` and `streamid dashboard` as processes, following a fleet."""

import json
import re
from contextlib import ExitStack

from command_line import running
from dashboard_peer import Visitor
from fleet_hall import until


class Onlookers(ExitStack):
    """`options` hold the endpoints and the keys."""

    def __init__(self, folder, options):
        super().__init__()
        self._lines, log = folder / "watch.txt", folder / "dashboard.txt"
        self._watch = self.enter_context(running("watch", *options, stdout=self.enter_context(self._lines.open("w"))))
        self._dashboard = self.enter_context(
            running("dashboard", "--listen", "127.0.0.1:0", *options, stderr=self.enter_context(log.open("w")))
        )
        until(lambda: "following" in log.read_text(), "the dashboard")
        self._page = Visitor(re.search(r"dashboard: (\S+)", log.read_text())[1])

    def statuses(self, rig):
        """Each that watch has printed."""
        return re.findall(rf"^{rig} +\S+ s (warming.up|valid|held)", self._lines.read_text(), re.MULTILINE)

    def wait_for(self, status, rigs):
        """Until both show this status."""

        def shown(rig):
            series = f'streamid_status{{rig="{rig}",status="{status}"}} 1.0'
            return self.statuses(rig)[-1:] == [status] and series in self._page.metrics()

        until(lambda: all(map(shown, rigs)), f"watch and the dashboard to show {rigs} as {status}")

    def use_the_page(self, rig):
        assert self._page.request("/healthz").status == 200
        assert json.loads(self._page.request(f"/api/model?rig={rig}").body)["modes"]
        for op, status in (("freeze", "held"), ("resume", "valid")):
            assert self._page.request("/api/control", {"op": op, "rig": rig}).status == 200
            self.wait_for(status, [rig])

    def leave(self):
        for process in (self._watch, self._dashboard):
            process.terminate()
            assert process.wait() == 0
