"""What a rig and a controller import: they speak the protocol and need none of the estimators."""

from streamid.client.follower import Follower
from streamid.client.gain import Gain
from streamid.client.gain_client import GainClient
from streamid.client.observer import Observer
from streamid.client.publisher import Publisher

__all__ = ["Follower", "Gain", "GainClient", "Observer", "Publisher"]
