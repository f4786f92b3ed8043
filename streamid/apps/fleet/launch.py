"""A front and a Ray, put together."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streamid.apps.fleet.actors import ray_hosts
from streamid.apps.fleet.front import Front
from streamid.apps.fleet.placement import movable
from streamid.config import ServiceConfig
from streamid.errors import ConfigError
from streamid.io.security import Security, check_bind
from streamid.io.store.database import located

_PROCESSORS_EACH = 2  # one for a member's samples, and one for its refreshes


@contextmanager
def launched(config: ServiceConfig, address: str | None, actors: int | None) -> Iterator[Front]:
    """A fleet that is ready to `run`, on the Ray at `address` or on a new one here."""
    if config.feeds:
        raise ConfigError(
            f"a fleet does not run sources.{next(iter(config.feeds))}, since a device stays on one machine; run"
            " `streamid feed` there, and give its endpoint as the rig's samples"
        )
    table = config.service
    # Actors have another working directory, and under a local Ray another home.
    paths = {"key": table.key, "allowed_keys": table.allowed_keys, "store": table.store and located(table.store)}
    config = config.overridden(
        **{key: Path(os.path.expanduser(path)).absolute() for key, path in paths.items() if path}
    )
    # Ray takes seconds to start, so mistakes are looked for first.
    security = Security(table.key, allowed_keys=table.allowed_keys, insecure=table.insecure)
    for endpoint in (table.publish, table.control):
        check_bind(endpoint, security)
    for name, rig in config.rigs.items():
        movable(name, rig, config)
    if address is None:
        actors = actors or _share(os.cpu_count() or 1)
    with (
        ray_hosts(address, processors=(actors or 0) + 1) as hosts,
        Front(config, hosts, actors or _share(hosts.processors), hosts.address) as front,
    ):
        yield front


def _share(processors: int) -> int:
    return max(1, processors // _PROCESSORS_EACH)
