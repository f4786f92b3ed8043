"""Members as Ray actors. Ray only starts and ends them: no sample, update or checkpoint passes through it."""

import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

from streamid.apps.fleet.local import NODE_RESOURCES, quiet_environment
from streamid.errors import ConfigError, EndpointError
from streamid.service.member import Briefing, Member


class _Actor:
    def run(self, briefing: Briefing) -> None:
        import ray

        with Member(briefing, node=ray.get_runtime_context().get_node_id()) as member:
            member.run(threading.Event())


class RayHosts:
    """Runs members on the Ray that this process has joined. They end with this process."""

    def __init__(self) -> None:
        import ray

        self._ray = ray
        # Ray must not restart one: it would come back with its old token and without its rigs.
        self._actor = ray.remote(num_cpus=1, max_restarts=0, scheduling_strategy="SPREAD")(_Actor)
        self._running: dict[bytes, tuple[Any, Any]] = {}
        self.address = str(ray.util.get_node_ip_address())
        self.processors = int(ray.cluster_resources().get("CPU", 0))

    def start(self, briefing: Briefing) -> None:
        actor = self._actor.remote()
        self._running[briefing.token] = actor, actor.run.remote(briefing)

    def end(self, token: bytes) -> None:
        self._ray.kill(self._running.pop(token)[0])

    def ended(self) -> dict[bytes, str]:
        tokens = {run: token for token, (_, run) in self._running.items()}
        causes = {}
        for run in self._ray.wait(list(tokens), num_returns=len(tokens), timeout=0)[0] if tokens else ():
            try:
                self._ray.get(run)
                causes[tokens[run]] = "it stopped"
            except Exception as error:
                cause = getattr(error, "cause", None)
                causes[tokens[run]] = "its process died" if cause is None else str(cause)
        return causes


@contextmanager
def ray_hosts(address: str | None, processors: int) -> Iterator[RayHosts]:
    """Join the Ray at `address`, or start one here with room for `processors` actors."""
    if find_spec("ray") is None:
        raise ConfigError("a fleet needs Ray; install it with: pip install 'streamid[ray]'")
    with ExitStack() as stack:
        options: dict[str, Any] = {"address": address}
        if address is None:
            stack.enter_context(quiet_environment())
            options = {"address": "local", "num_cpus": processors, "resources": NODE_RESOURCES}
            options |= {"include_dashboard": False, "object_store_memory": 10**8}
        import ray

        stack.callback(ray.shutdown)
        try:
            ray.init(logging_level=logging.WARNING, **options)
        except (OSError, ValueError, RuntimeError) as error:
            remedy = "see Ray's logs" if address is None else "give HOST:PORT of the head, from one of its nodes"
            raise EndpointError(f"cannot reach Ray ({error}); {remedy}") from None
        yield RayHosts()
