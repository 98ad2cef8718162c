"""The live page's server, on a thread of its own and on 127.0.0.1 only.

A page and the server take turns on one WebSocket. The page sends the sliders that have moved, as a JSON object that is
usually empty. The server answers with the topics that have changed since its last answer. It keeps only the newest of
each, so a slow page misses frames, and nothing piles up for a stalled one.
"""

import asyncio
import errno
import json
import logging
import math
import os
import socket
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

from aiohttp import WSCloseCode, WSMsgType, web
from aiohttp.typedefs import Handler

from sdr_link.report.live.controls import Controls
from sdr_link.support.errors import LinkError
from sdr_link.support.notes import log

MAX_MESSAGE_BYTES = 1024  # from a page
MAX_PAGES = 16

_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_PATIENCE_S = 1.0  # that a page waits for an answer, and that the end waits for a page
_WATCHED_S = 2.0  # since a page last asked, after which nobody is taken to be looking
_HEARTBEAT_S = 60.0  # frees the place of a page whose tunnel has died


class _DebugLog(logging.Logger):
    """A malformed request is its sender's problem, so aiohttp's complaints show only with --debug."""

    def handle(self, record: logging.LogRecord) -> None:
        log.debug("%s: %r", record.getMessage(), record.exc_info and record.exc_info[1])


class LiveServer:
    """It listens inside a `with` block. Any thread may `publish`."""

    def __init__(self, port: int) -> None:
        self.port = port  # once it listens, the one that 0 picked
        self.controls = Controls()
        self.downloads: Mapping[int, Path] = {}  # the only files that it serves, besides its own
        self._files = {f"/{path.name}": path for path in _STATIC.iterdir() if path.suffix in _TYPES}
        self._files |= {"/": _STATIC / "index.html", "/style.css": _STATIC.parents[1] / "style.css"}
        self._topics: dict[str, str] = {}  # as JSON
        self._pages: set[asyncio.Transport] = set()
        self._asked_at_s = -math.inf
        self._is_closing = False

    def __enter__(self) -> Self:
        listener = _listen(self.port)
        self.port = listener.getsockname()[1]
        self._hosts = {f"{name}:{self.port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}
        self._loop = asyncio.new_event_loop()
        self._news = asyncio.Event()
        self._thread = threading.Thread(target=self._loop.run_forever, name="live server", daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._start(listener), self._loop).result()
        return self

    def __exit__(self, *_: Any) -> None:
        asyncio.run_coroutine_threadsafe(self._stop(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}/"

    @property
    def is_watched(self) -> bool:
        return time.monotonic() < self._asked_at_s + _WATCHED_S

    def publish(self, **topics: Any) -> None:
        """Replace those topics. They go out at the next `tick`."""
        self._topics.update({name: json.dumps(value, allow_nan=False) for name, value in topics.items()})

    def tick(self) -> None:
        self._loop.call_soon_threadsafe(self._wake)

    def _wake(self) -> None:
        self._news.set()
        self._news.clear()

    async def _start(self, listener: socket.socket) -> None:
        app = web.Application(middlewares=[self._own_requests_only], client_max_size=MAX_MESSAGE_BYTES)
        app.add_routes([web.get(path, self._own_file) for path in self._files])
        app.add_routes([web.get("/news", self._converse), web.get("/received/{number:[0-9]{1,12}}", self._download)])
        app.on_response_prepare.append(_add_headers)
        self._runner = web.AppRunner(app, access_log=None, logger=_DebugLog("live"), shutdown_timeout=0.1)
        await self._runner.setup()
        await web.SockSite(self._runner, listener).start()

    async def _stop(self) -> None:
        """Give each page a moment to fetch the last news."""
        self._is_closing = True
        self._wake()
        give_up_at_s = time.monotonic() + _PATIENCE_S
        while self._pages and time.monotonic() < give_up_at_s:
            await asyncio.sleep(0.01)
        for transport in list(self._pages):
            transport.abort()
        await self._runner.cleanup()

    @web.middleware
    async def _own_requests_only(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Any site can have a browser ask 127.0.0.1, but under its own name or with its own origin."""
        host = request.headers.get("Host", "").lower()
        if host not in self._hosts or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise web.HTTPForbidden(text=f"This page is only at {self.url} Through ssh -L, use that port at both ends.")
        return await handler(request)

    async def _own_file(self, request: web.Request) -> web.Response:
        path = self._files[request.path]
        return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")

    async def _download(self, request: web.Request) -> web.Response:
        """Whatever it holds, a browser only saves it."""
        path = self.downloads.get(int(request.match_info["number"]))
        with suppress(OSError):
            if path and path.is_file() and not path.is_symlink():
                headers = {
                    "Content-Type": "application/octet-stream",
                    "Content-Disposition": f"attachment; filename*=UTF-8''{quote(os.fsencode(path.name), safe='')}",
                    "Content-Security-Policy": "default-src 'none'; sandbox",
                }
                return web.Response(body=path.open("rb"), headers=headers)
        raise web.HTTPNotFound(text="This run has no such file, or it has been moved.")

    async def _converse(self, request: web.Request) -> web.WebSocketResponse:
        if (transport := request.transport) is None or len(self._pages) >= MAX_PAGES:
            raise web.HTTPServiceUnavailable(text=f"{MAX_PAGES} pages are open already. Close one.")
        page = web.WebSocketResponse(max_msg_size=MAX_MESSAGE_BYTES, compress=False, heartbeat=_HEARTBEAT_S)
        sent: dict[str, str] = {}
        self._pages.add(transport)
        try:
            await page.prepare(request)
            async for message in page:
                if message.type != WSMsgType.TEXT or not self.controls.move(_parsed(message.data)):
                    await page.close(code=WSCloseCode.POLICY_VIOLATION, message=b"No slider takes that value.")
                    break
                self._asked_at_s = time.monotonic()
                if sent and not self._is_closing:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_PATIENCE_S):
                            await self._news.wait()
                is_last = self._is_closing
                topics = self._topics | {"values": json.dumps(self.controls.values)}
                news = ",".join(f'"{name}":{text}' for name, text in topics.items() if sent.get(name) != text)
                sent = topics
                await page.send_str(f"{{{news}}}")
                if is_last:
                    await page.close()
        finally:
            self._pages.remove(transport)
        return page


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        reason = "it is in use" if error.errno == errno.EADDRINUSE else os.strerror(error.errno or 0).lower()
        remedy = "Give --live another port, or 0 for any free one."
        raise LinkError(f"The live page cannot have port {port}: {reason}. {remedy}") from None
