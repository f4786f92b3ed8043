"""The thin loop that joins sockets to one engine for each rig."""

from streamid.service.service import Service

__all__ = ["Service"]
