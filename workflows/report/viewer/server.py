"""Serving one report and its pictures. Others on a login node can reach loopback, so every request needs a token."""

import base64
import json
import mimetypes
import secrets
from collections.abc import Mapping
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

from codec.base import cause_of
from metrics.core.errors import InputError
from workflows.render.files import PAGE, encoded
from workflows.render.page import render_template
from workflows.report.build import report_files
from workflows.report.findings import Findings
from workflows.report.viewer.gallery import Gallery, Wish

HOST = "127.0.0.1"
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
_HTML, _PNG = "text/html; charset=utf-8", "image/png"

Query = Mapping[str, list[str]]


def _one(query: Query, name: str) -> str:
    return query.get(name, [""])[0]


def _wish(query: Query, curve: str) -> Wish:
    try:
        return Wish(_one(query, "image"), curve, _one(query, "by"), float(_one(query, "at")))
    except ValueError:
        raise InputError("give a number for the rate or the score.") from None


def _inline(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


class Viewer(ThreadingHTTPServer):
    """No request names a file: the report is in memory, and pictures are named by the study's images and curves."""

    def __init__(self, found: Findings, port: int) -> None:
        super().__init__((HOST, port), _Handler)
        self.token = secrets.token_urlsafe(24)
        self._gallery, self._files = Gallery(found), report_files(found, with_viewer=True)

    @property
    def address(self) -> str:
        return f"http://{HOST}:{self.server_port}/?token={self.token}"

    def server_bind(self) -> None:
        """Without the base class's look-up of the host's name, which can hang on a closed cluster."""
        TCPServer.server_bind(self)
        self.server_name, self.server_port = self.socket.getsockname()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser drops connections as it likes. Any other fault has been answered."""

    def _page(self, saved: dict[str, Any] | None = None) -> bytes:
        contents = self._gallery.contents()
        if saved:  # It may be passed on, so it tells nothing of the other images.
            contents["images"] = [one for one in contents["images"] if one["name"] == saved["image"]]
        return encoded(render_template(__package__, "viewer.html", data=contents | {"saved": saved}))

    def _saved(self, query: Query) -> bytes:
        panes, kind = {}, _one(query, "map")
        for curve in query.get("curve", []):
            wish = _wish(query, curve)
            try:
                pictures = {"picture": self._gallery.picture(wish), "map": self._gallery.picture(wish, kind)}
                panes[curve] = {"facts": self._gallery.facts(wish)} | {
                    key: _inline(png) for key, png in pictures.items()
                }
            except InputError as error:
                panes[curve] = {"error": str(error)}
        original = self._gallery.original(_one(query, "image"), grey=bool(_one(query, "grey")))
        return self._page(
            {
                "image": _one(query, "image"),
                "state": _one(query, "state"),
                "original": _inline(original),
                "panes": panes,
            }
        )

    def answer(self, name: str, query: Query) -> tuple[str, bytes] | None:
        """The type and the content; None if there is no such thing."""
        match name:
            case "pictures":
                return _HTML, self._page()
            case "saved":
                return _HTML, self._saved(query)
            case "original":
                return _PNG, self._gallery.original(_one(query, "image"), grey=bool(_one(query, "grey")))
            case "facts":
                return "application/json", json.dumps(self._gallery.facts(_wish(query, _one(query, "curve")))).encode()
            case "picture":
                return _PNG, self._gallery.picture(_wish(query, _one(query, "curve")), _one(query, "map"))
        content, kind = self._files.get(name or PAGE), mimetypes.guess_type(name or PAGE)[0] or "text/plain"
        return None if content is None else (kind + "; charset=utf-8" * kind.startswith("text/"), content)


class _Handler(BaseHTTPRequestHandler):
    """The token is in the path, so that relative links carry it. A cookie would go to every port of the host."""

    server: Viewer
    timeout = 60

    def log_message(self, format: str, *args: Any) -> None:
        """Each line would hold the token."""

    def _send(self, status: HTTPStatus, kind: str, content: bytes, **more: str) -> None:
        self.send_response(status)
        for name, value in {**_HEADERS, "Content-Type": kind, "Content-Length": str(len(content)), **more}.items():
            self.send_header(name, value)
        self.end_headers()
        with suppress(OSError):
            self.wfile.write(content)

    def _say(self, status: HTTPStatus, text: str) -> None:
        self._send(status, "text/plain; charset=utf-8", encoded(text))

    def do_GET(self) -> None:
        address = urlsplit(self.path)
        query, (first, slash, name) = parse_qs(address.query), address.path.removeprefix("/").partition("/")
        if not secrets.compare_digest(encoded(first or _one(query, "token")), encoded(self.server.token)):
            return self._say(HTTPStatus.FORBIDDEN, "Open the whole address that `evalpipe view` printed.")
        try:
            found = self.server.answer(unquote(name), query)
        except Exception as error:  # A user's codec may raise anything.
            return self._say(HTTPStatus.BAD_REQUEST, cause_of(error))
        if found is None:
            return self._say(HTTPStatus.NOT_FOUND, "There is no such page.")
        if not slash:
            return self._send(HTTPStatus.FOUND, _HTML, b"", Location=f"/{self.server.token}/")
        return self._send(HTTPStatus.OK, *found)
