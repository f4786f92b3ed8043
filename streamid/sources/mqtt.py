"""Messages from an MQTT broker, with a rig for each topic."""

import os
import ssl
import time
import uuid
from typing import Any, NamedTuple
from urllib.parse import unquote

from streamid import clock
from streamid.addresses import is_loopback
from streamid.config.feed import FeedTable
from streamid.errors import ConfigError, EndpointError
from streamid.sources.address import SourceAddress, extra_library, host_and_port
from streamid.sources.arrivals import POLL_SECONDS, Addressed, Interruption, Remark
from streamid.sources.packets import Packets

USER_VARIABLE = "STREAMID_MQTT_USERNAME"

_FORM = "mqtt://HOST:PORT/TOPIC"
_KEEPALIVE_SECONDS = 10  # a broker that has lost power closes nothing, and is missed within twice this
_ANSWER_SECONDS = 10.0
_RETRY_SECONDS = 0.5
_MOST_TOPICS = 1000  # as many rigs as a service takes by default


class Subscription(NamedTuple):
    host: str
    port: int
    topic: str
    user: str | None
    tls: bool

    @property
    def has_wildcard(self) -> bool:
        return "+" in self.topic or "#" in self.topic

    def matched(self, topic: str) -> str:
        """The levels of `topic` that the wildcards stand for."""
        wanted, levels = self.topic.split("/"), topic.split("/")
        wanted = wanted[2:] if wanted[0] == "$share" else wanted
        wanted += wanted[-1:] * len(levels)
        matched = "/".join(level for level, asked in zip(levels, wanted, strict=False) if asked in ("+", "#"))
        return matched or (topic if self.has_wildcard else "")


def subscription(address: SourceAddress) -> Subscription:
    """What an ``mqtt://`` or ``mqtts://`` address asks for. It is split by hand, since ``#`` is part of a topic."""
    place, _, topic = address.rest.partition("/")
    user, _, place = place.rpartition("@")
    if ":" in user or ("@" in topic and ":" in place and not place.rpartition(":")[2].isdecimal()):
        raise ConfigError("anyone on this machine could read a password in the address; set STREAMID_MQTT_PASSWORD")
    tls, topic = address.kind == "mqtts", unquote(topic)
    host, port = host_and_port(place, _FORM, 8883 if tls else 1883)
    levels = topic.split("/")
    if not topic or "#" in levels[:-1] or any(len(level) > 1 and set(level) & set("+#") for level in levels):
        raise ConfigError(f"the topic is {topic!r:.80}; give {_FORM}, with + for any one level or a last # for all")
    extra_library("paho.mqtt.client", "mqtt")
    return Subscription(host, port, topic, unquote(user) or os.environ.get(USER_VARIABLE) or None, tls)


class MqttSource:
    """Each connection is a new session: samples that a broker kept meanwhile would pass for fresh ones."""

    def __init__(self, wanted: Subscription, settings: FeedTable) -> None:
        self._wanted, self._settings = wanted, settings
        self._broker = f"the broker at {wanted.host}:{wanted.port}"
        self._decoders: dict[str, Packets] = {}
        self._arrivals: list[Addressed] = []
        self._subscribed = False
        self._refusal: str | None = None
        self._told: set[str] = set()
        self._client = self._new_client()
        self._connect()

    def read(self) -> list[Addressed]:
        if not self._subscribed:
            self._reconnect()
        elif self._client.loop(POLL_SECONDS):
            self._subscribed = False
            self._arrivals.append((None, Interruption(f"{self._broker} is gone; connecting again")))
        arrivals, self._arrivals = self._arrivals, []
        return arrivals

    def finish(self) -> list[Addressed]:
        return [(topic, arrival) for topic, decoder in self._decoders.items() for arrival in decoder.finish()]

    def close(self) -> None:
        self._client.disconnect()

    def _new_client(self) -> Any:
        mqtt, wanted, settings = extra_library("paho.mqtt.client", "mqtt"), self._wanted, self._settings
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, f"streamid{uuid.uuid4().hex[:12]}")
        client.on_connect, client.on_subscribe, client.on_message = self._admitted, self._granted, self._received
        password = os.environ.get(settings.password_env)
        if password is None and "password_env" in settings.model_fields_set:
            raise ConfigError(f"the environment has no {settings.password_env}; set it to the broker's password")
        if wanted.user is not None:
            client.username_pw_set(wanted.user, password)
            if password and not wanted.tls and not is_loopback(wanted.host):
                self._tell_once("the password crosses the network in the clear; mqtts:// encrypts it")
        if wanted.tls:
            client.tls_set_context(_tls_context(settings))
        return client

    def _connect(self) -> None:
        self._refusal, deadline = None, time.monotonic() + _ANSWER_SECONDS
        try:
            self._client.connect(self._wanted.host, self._wanted.port, _KEEPALIVE_SECONDS)
        except ssl.SSLCertVerificationError as error:
            raise EndpointError(
                f"{self._broker} is not trusted ({error.verify_message}); "
                "give its authority with --ca, and the host name that its certificate has"
            ) from None
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise EndpointError(f"cannot reach {self._broker} ({cause}); start it, or check the address") from None
        while not (self._subscribed or self._refusal):
            if self._client.loop(POLL_SECONDS) or time.monotonic() > deadline:
                need = "a --certificate" if self._wanted.tls else "mqtts://"
                self._refusal = self._refusal or f"does not answer in MQTT; check its port, and whether it needs {need}"
        if self._refusal:
            self._subscribed = False
            self.close()
            raise EndpointError(f"{self._broker} {self._refusal}")

    def _reconnect(self) -> None:
        time.sleep(_RETRY_SECONDS)
        try:
            self._connect()
        except EndpointError as error:
            self._tell_once(str(error))
        else:
            self._told.clear()
            self._tell_once(f"{self._broker} is back")

    def _admitted(self, client: Any, _data: object, _flags: object, reason: Any, _properties: object) -> None:
        if reason.is_failure:
            variables = f"{USER_VARIABLE} and {self._settings.password_env}"
            self._refusal = f"refuses the connection ({reason}); set {variables} to an account that it knows"
        else:
            client.subscribe(self._wanted.topic, qos=1)

    def _granted(self, _client: object, _data: object, _id: int, reasons: list[Any], _properties: object) -> None:
        self._subscribed = True
        if reasons[0].is_failure:
            self._refusal = f"refuses the topic {self._wanted.topic}; let this account read it"

    def _received(self, _client: object, _data: object, message: Any) -> None:
        topic = self._wanted.matched(message.topic)
        if message.retain:
            self._tell_once("retained messages are old, and are ignored")
        elif topic not in self._decoders and len(self._decoders) >= _MOST_TOPICS:
            self._tell_once(f"topics after the first {_MOST_TOPICS} are ignored; narrow the wildcard")
        elif message.payload:  # an empty one only clears what is retained
            if topic not in self._decoders:
                self._decoders[topic] = Packets(self._settings)
            self._arrivals += [(topic, each) for each in self._decoders[topic].take(message.payload, clock.now())]

    def _tell_once(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self._arrivals.append((None, Remark(text)))


def _tls_context(settings: FeedTable) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca and os.path.expanduser(settings.ca))
        if settings.certificate is not None:
            # Without a password, OpenSSL asks the terminal.
            context.load_cert_chain(os.path.expanduser(settings.certificate), password="")
    except OSError as error:
        files = " or ".join(str(path) for path in (settings.ca, settings.certificate) if path)
        raise ConfigError(
            f"cannot use {files} ({error.strerror}); give PEM files, with an unencrypted key in that of --certificate"
        ) from None
    return context
