"""The page and its routes over HTTP. Only the page itself may use them."""

import hmac
import ipaddress
import json
import secrets
import socket
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from runtime.errors import InputError, Refused
from services.dashboard.bridge import Bridge
from services.dashboard.local_users import may_connect, peer_user

MAX_BODY_BYTES = 2_700_000  # a route file of 2 MB, in base64
_SHORTEST_TOKEN = 12
_FILES = {"/": ("index.html", "text/html"), "/style.css": ("style.css", "text/css")}
_FILES |= {f"/{name}.js": (f"{name}.js", "text/javascript") for name in ("main", "drawing", "site", "stick", "stop")}
_POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; form-action 'none'; base-uri 'none'"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Dashboard(ThreadingHTTPServer):
    """If no token is given, one is made. On loopback, a user who may open the control socket then needs none."""

    request_queue_size = 128  # a connection that finds the queue full waits a second, and it may bring a Stop

    def __init__(self, bridge: Bridge, host: str, port: int, token: str | None) -> None:
        if token is not None and not (len(token) >= _SHORTEST_TOKEN and token.isascii() and token.isprintable()):
            raise InputError(f"the token is too weak: give {_SHORTEST_TOKEN} or more plain characters, or leave it out")
        self.bridge, self.token = bridge, token or secrets.token_urlsafe(16)
        self.trusts_local_users = token is None and _is_loopback(host)
        self.address_family, self._host = socket.AF_INET6 if ":" in host else socket.AF_INET, host
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise InputError(f"cannot listen on {host} port {port} ({error.strerror}): give another --port") from error

    @property
    def url(self) -> str:
        """The token is in the fragment, which a browser never sends."""
        host = socket.gethostname() if self._host in ("0.0.0.0", "::") else self._host
        host = f"[{host}]" if ":" in host else host
        return f"http://{host}:{self.server_address[1]}/#{quote(self.token)}"

    def server_bind(self) -> None:
        """Without the parent's name lookup, which hangs on a robot that is offline."""
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.socket.bind(self.server_address)
        self.server_address = self.socket.getsockname()

    def service_actions(self) -> None:
        self.bridge.check_page()

    def handle_error(self, *_: object) -> None:
        """A page that goes away in the middle of an answer is no news."""


class _Handler(BaseHTTPRequestHandler):
    server: Dashboard
    timeout = 10

    def do_GET(self) -> None:
        if self.path in _FILES:
            name, kind = _FILES[self.path]
            self._send(HTTPStatus.OK, f"{kind}; charset=utf-8", (Path(__file__).parent / "page" / name).read_bytes())
        else:
            self._answer()

    def do_POST(self) -> None:
        self._answer()

    def log_message(self, format: str, *args: Any) -> None:
        """Ten lines a second would help nobody."""

    def _answer(self) -> None:
        status, bridge = HTTPStatus.OK, self.server.bridge
        reply: object
        try:
            if refusal := self._refusal():
                status, reply = HTTPStatus.FORBIDDEN, {"message": refusal}
            elif (self.command, self.path) == ("GET", "/api/view"):
                reply = bridge.view()
            elif (self.command, self.path) == ("GET", "/api/site"):
                reply = bridge.site()
            elif (self.command, self.path) == ("GET", "/api/map"):
                reply = bridge.map_picture
            elif (self.command, self.path) == ("POST", "/api/command"):
                reply = bridge.command(self._body())
            else:
                status, reply = HTTPStatus.NOT_FOUND, {"message": "there is nothing here"}
        except (InputError, Refused, ConnectionError) as error:
            codes = {InputError: HTTPStatus.BAD_REQUEST, Refused: HTTPStatus.CONFLICT}
            status, reply = codes.get(type(error), HTTPStatus.SERVICE_UNAVAILABLE), {"message": str(error)}
        self._send(status, "application/json", json.dumps(reply).encode())

    def _refusal(self) -> str:
        """Another site cannot set the Authorization header without a preflight, which is never granted. A name that it
        has pointed at this computer is caught by the Host header, or else by the token."""
        host, given = self.headers.get("Host", ""), self.headers.get("Authorization")
        if self.headers.get("Origin", f"http://{host}") not in (f"http://{host}", f"https://{host}"):
            return "requests from other sites are refused"
        if given is not None and (self._has_token(given) or self._is_trusted_user(host)):
            return ""
        return "the token is missing or wrong: open the address that trajservo dashboard printed"

    def _has_token(self, given: str) -> bool:
        return hmac.compare_digest(given.strip().encode(), f"Bearer {self.server.token}".strip().encode())

    def _is_trusted_user(self, host: str) -> bool:
        if not (self.server.trusts_local_users and _is_loopback(urlsplit(f"//{host}").hostname or "")):
            return False
        user = peer_user(self.connection)
        return user is not None and may_connect(user, self.server.bridge.socket)

    def _body(self) -> dict[str, Any]:
        length = self.headers.get("Content-Length", "")
        if not (length.isdecimal() and int(length) <= MAX_BODY_BYTES):
            raise InputError("the route is over the limit of 2 MB: thin it out")
        try:
            return dict(json.loads(self.rfile.read(int(length))))
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError("the request is not a JSON object") from error

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        headers = {"Content-Type": kind, "Content-Length": str(len(body)), "Cache-Control": "no-store"}
        for name, value in (
            headers | {"Content-Security-Policy": _POLICY, "X-Content-Type-Options": "nosniff"}
        ).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
