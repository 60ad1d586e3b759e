"""Decides who may ask: not another site's page, and with a token set, only those who have it."""

import contextlib
import hmac
from ipaddress import ip_address
from urllib.parse import urlsplit

from aiohttp import web

# A browser can give a WebSocket no header but its subprotocols. A query would end up in logs, and
# a cookie goes to every port of the host.
TOKEN_PROTOCOL = "token."


def check(request: web.Request, token: str | None) -> None:
    host, origin = request.headers.get("Host", "").lower(), request.headers.get("Origin")
    # A site can point its own name at this machine. It cannot learn a token that way.
    if token is None and not _is_loopback(host):
        raise web.HTTPForbidden(
            text="the Host is not a loopback address. Use 127.0.0.1, or set web.token."
        )
    if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
        raise web.HTTPForbidden(text="the Origin is another site. Use the sign's own page.")
    if token is not None and not _is_public(request) and not _has_token(request, token):
        raise web.HTTPUnauthorized(
            text="the token is missing or wrong. Send web.token as `Authorization: Bearer TOKEN`.",
            headers={"WWW-Authenticate": "Bearer"},
        )


def protocols(request: web.Request) -> list[str]:
    return [name.strip() for name in request.headers.get("Sec-WebSocket-Protocol", "").split(",")]


def _is_loopback(host: str) -> bool:
    with contextlib.suppress(ValueError):
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ip_address(name).is_loopback
    return False


def _is_public(request: web.Request) -> bool:
    """The page's files are the same for every sign, and they ask for the token."""
    return request.match_info.route.name in ("page", "static", "health")


def _has_token(request: web.Request, token: str) -> bool:
    scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
    pairs = [(bearer.strip(), token)] if scheme.lower() == "bearer" else []
    pairs += [(name, TOKEN_PROTOCOL + token.encode().hex()) for name in protocols(request)]
    return any(
        hmac.compare_digest(given.encode(errors="replace"), wanted.encode())
        for given, wanted in pairs
    )
