"""An MQTT broker's URL, and the topics under its prefix."""

from dataclasses import dataclass, field
from urllib.parse import quote, unquote, urlsplit

from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.addresses import Address

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_LONGEST_URL = 2000


@dataclass(frozen=True)
class Broker:
    address: Address
    tls: bool = False
    prefix: str = "coopsense"
    user: str | None = None
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.address.host_port}/{self.prefix}"

    def topic(self, *levels: str) -> str:
        """Levels are percent-encoded, so a name can hold no wildcard and add no level."""
        return "/".join([self.prefix, *(quote(level, safe=":") for level in levels)])


def parse_broker(text: str) -> Broker:
    """Read `mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT][/PREFIX]`. Errors never repeat the text."""
    text = text.strip()
    try:
        url = urlsplit(text if "://" in text else f"mqtt://{text}")
        port = _PORTS[url.scheme] if url.port is None else url.port
        host = (url.hostname or "").encode("idna").decode()
        if not (host and port and url.scheme in _PORTS and text.isprintable()):
            raise ValueError
        if len(text) > _LONGEST_URL or "?" in text or "#" in text or "@" in url.path:
            raise ValueError
    except (ValueError, KeyError):
        raise CoopsenseError(
            "that is not a broker's URL; write it like mqtt://HOST or "
            "mqtts://USER:PASSWORD@HOST:8883/PREFIX, with #, ? and / in a password percent-encoded"
        ) from None
    prefix = unquote(url.path).strip("/") or Broker.prefix
    if prefix.startswith("$") or "+" in prefix or "#" in prefix or not prefix.isprintable():
        raise CoopsenseError("a topic prefix cannot hold + or #, or start with $; choose another")
    user, password = (part and unquote(part) for part in (url.username, url.password))
    return Broker(Address(host, port), url.scheme == "mqtts", prefix, user, password)
