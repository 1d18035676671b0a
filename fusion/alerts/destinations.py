"""Where alerts go. Any part of a URL may be a secret, so no message repeats one."""

import logging
import re
from base64 import b64encode
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, unquote, urlsplit

import msgspec

from coopsense.common.errors import CoopsenseError, import_extra
from coopsense.fusion.alerts.causes import Alert

TIMEOUT_S = 10.0
_FORMS = "write it like https://HOST/PATH or ntfys://HOST/TOPIC"


@dataclass(frozen=True)
class Destination:
    shown: str

    def send(self, alert: Alert) -> str | None:
        """Waits for the answer, and returns what went wrong."""
        raise NotImplementedError


@dataclass(frozen=True)
class Webhook(Destination):
    url: str = field(repr=False)
    headers: dict[str, str] = field(repr=False)

    def send(self, alert: Alert) -> str | None:
        from http.client import HTTPException  # with ssl, these are slow to load
        from urllib import request

        # An opener that follows no redirect, which would drop the body or pass on the password.
        opener = request.OpenerDirector()
        for handler in (request.ProxyHandler, request.HTTPHandler, request.HTTPSHandler):
            opener.add_handler(handler())
        post = request.Request(self.url, msgspec.json.encode(alert), self.headers)
        try:
            with opener.open(post, timeout=TIMEOUT_S) as response:
                status = response.status
        except (OSError, HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error)
            if isinstance(cause, TimeoutError):
                return f"no answer in {TIMEOUT_S:g} s"
            return getattr(cause, "strerror", None) or "it gave no proper answer"
        return None if 200 <= status < 300 else f"it answered with status {status}"


@dataclass(frozen=True)
class Service(Destination):
    apprise: Any = field(repr=False)

    def send(self, alert: Alert) -> str | None:
        sent = self.apprise.notify(title="coopsense", body=alert["text"], body_format="text")
        return None if sent else "it was not reached, or refused"


def parse_destination(url: str) -> Destination:
    if not (found := re.match(r"([a-zA-Z][\w+.-]{0,30})://", url := url.strip())):
        raise CoopsenseError(f"that is not a URL; {_FORMS}")
    scheme = found[1].lower()
    return _webhook(url) if scheme in ("http", "https") else _service(scheme, url)


def _webhook(url: str) -> Webhook:
    try:
        parts = urlsplit(url)
        host = parts.netloc.rpartition("@")[2]
        if not parts.hostname or parts.port == 0 or re.search(r"\s", host):
            raise ValueError
    except ValueError:
        raise CoopsenseError(
            f"the URL has no proper host and port; {_FORMS}, "
            "with / ? # in a password as %2F %3F %23"
        ) from None
    headers = {"Content-Type": "application/json", "User-Agent": "coopsense"}
    if parts.username is not None:
        login = unquote(f"{parts.username}:{parts.password or ''}")
        headers["Authorization"] = f"Basic {b64encode(login.encode()).decode()}"
    path, query = (quote(text, "%/?:@!$&'()*+,;=[]") for text in (parts.path, parts.query))
    plain = parts._replace(netloc=host, path=path, query=query, fragment="").geturl()
    return Webhook(f"{parts.scheme}://", plain, headers)


def _service(scheme: str, url: str) -> Service:
    apprise = import_extra("apprise", "alerts", f"an alert to {scheme}://").Apprise()
    logging.getLogger("apprise").disabled = True  # its messages quote URLs
    if not apprise.add(url):
        raise CoopsenseError(
            f"Apprise cannot use that {scheme}:// URL; see its documentation for the service's form"
        )
    return Service(f"{scheme}://", apprise)
