"""Who may read, and who may change things: the token, and what stands in for it on loopback."""

import hashlib
import hmac
import ipaddress
from base64 import b64decode
from contextlib import suppress

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from coopsense.common.wire.addresses import Address

_COOKIE_LIFE_S = 30 * 86_400
_POLLED = ("/view", "/waterfall", "/transmissions", "/emitters")


def _digest(token: str) -> str:
    """What the cookie holds: safe in a header, whatever characters the token has."""
    return hashlib.sha256(b"coopsense page " + token.encode(errors="replace")).hexdigest()


def _offered(request: web.Request) -> str:
    """The token in an Authorization header, as a bearer's or as any user's password."""
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return b64decode(value).decode().partition(":")[2]
    return value.strip() if scheme.lower() == "bearer" else ""


def require_token(token: str, address: Address) -> Middleware:
    expected = _digest(token)
    cookie = f"coopsense-{address.port}"  # browsers share cookies between a host's ports

    def matches(digest: str) -> bool:
        return digest.isascii() and hmac.compare_digest(digest, expected)

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path == "/" and matches(_digest(request.query.get("token", ""))):
            # The redirect takes the token out of the address bar.
            response = web.Response(status=303, headers={"Location": "./"})
            response.set_cookie(
                cookie, expected, max_age=_COOKIE_LIFE_S, httponly=True, samesite="Lax"
            )
            return response
        if (
            request.path == "/healthz"
            or matches(request.cookies.get(cookie, ""))
            or matches(_digest(_offered(request)))
        ):
            return await handler(request)
        # A page that is polling says itself that its token is stale, without a password prompt.
        scheme = "Bearer" if request.path in _POLLED else "Basic"
        raise web.HTTPUnauthorized(
            text="a token is needed: open /?token=TOKEN, or send 'Authorization: Bearer TOKEN'\n",
            headers={"WWW-Authenticate": f'{scheme} realm="coopsense"'},
        )

    return check


def _is_local_name(host: str) -> bool:
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    with suppress(ValueError):
        return bool(ipaddress.ip_address(name))
    return name.lower().rstrip(".") == "localhost"


@web.middleware
async def require_local_name(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Any web site can point its own name at 127.0.0.1 (DNS rebinding), but not hide that name."""
    if not _is_local_name(request.headers.get("Host", "localhost")):
        raise web.HTTPForbidden(
            text="open this as localhost or 127.0.0.1; to use another name, give fusion a token\n"
        )
    return await handler(request)


def may_edit(request: web.Request, has_token: bool) -> bool:
    """Without a token, only a browser on this machine may. The token itself is checked before."""
    with suppress(ValueError):
        local = _is_local_name(request.host)
        return has_token or (local and ipaddress.ip_address(request.remote or "").is_loopback)
    return False


def check_edit(request: web.Request, has_token: bool) -> None:
    """A browser sends its cookie or password for any site's page, so the origin counts too.

    Another site can send JSON only after a preflight, which is never granted. That alone holds
    behind a proxy, where the server does not know its own origin.
    """
    if not may_edit(request, has_token):
        raise web.HTTPForbidden(text="only with a token can emitters be changed from afar\n")
    own_origin = request.headers.get("Origin") == f"http://{request.host}"
    foreign = request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin"
    if foreign or not (has_token or own_origin):
        raise web.HTTPForbidden(text="only the page itself may change emitters\n")
    if request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="send application/json\n")
