"""The live view's server: one thread listens to the broker, and others serve pages and events."""

from __future__ import annotations

import contextlib
import errno
import ipaddress
import json
import socket
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from pathlib import PurePath
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qs, urlsplit

from qwdr.views import SHARED
from qwdr.views.live.listener import Listener, Run, reading
from qwdr_broker.address import BrokerAddress
from qwdr_broker.mqtt import CONNECT_WITHIN, serve
from qwdr_scenarios.errors import InputError, RunError

_POLL = 0.1  # seconds
_CLOSE_WITHIN = 2.0  # for open pages to be sent the last reading
_PAGE = files("qwdr.views.live") / "page"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_REFRESH = 1.0  # seconds; silence and a lost broker are noticed with no frame to tell of them
_PAUSE = 0.1  # so that a flood of frames cannot swamp a browser


@contextmanager
def watching(address: BrokerAddress, run_id: str, host: str, port: int) -> Iterator[str]:
    """Serve the live view from background threads, and give its URL. Port 0 takes a free one.

    Raises InputError if the port is taken or the broker does not let the viewer in.
    """
    with _serving(Listener(run_id), address, host, port, CONNECT_WITHIN) as (url, _):
        yield url


def watch(
    address: BrokerAddress,
    run_id: str | None,
    host: str,
    port: int,
    wait: float,
    exit_with_run: bool,
    announce: Callable[[str], None],
) -> None:
    """Serve until interrupted, or until the runs are over. With no id, it shows every run."""
    listener = Listener(run_id)
    with _serving(listener, address, host, port, min(wait, CONNECT_WITHIN)) as (url, listening):
        announce(url)
        while not (exit_with_run and _runs_are_over(listener, wait)):
            time.sleep(_POLL)
            if listening.done():
                return listening.result()


def _runs_are_over(listener: Listener, wait: float) -> bool:
    with listener.changed:
        runs, now = list(listener.runs.values()), listener.now
    if runs and all(run.ended for run in runs):
        return True
    if now - max((run.heard for run in runs), default=0.0) > wait:
        which = f"run {listener.run_id!r}" if listener.run_id else "any run"
        raise RunError(
            f"nothing was heard from {which} for {wait:g} s; {listener.advice}, or raise --wait"
        )
    return False


@contextmanager
def _serving(
    listener: Listener, address: BrokerAddress, host: str, port: int, connect_within: float
) -> Iterator[tuple[str, Future[None]]]:
    with (
        ThreadPoolExecutor(1, "qwdr-live") as thread,
        serving_page(listener, address.url, host, port) as url,
    ):
        listening = thread.submit(serve, listener, address, connect_within)
        while not listener.subscribed.wait(_POLL):
            if listening.done():
                listening.result()
        yield url, listening


@contextmanager
def serving_page(listener: Listener, broker: str, host: str, port: int) -> Iterator[str]:
    """Show whatever this listener is given. `broker` is empty if there is none."""
    with ExitStack() as stack:
        web = stack.enter_context(WebServer(listener, broker, host, port))
        thread = stack.enter_context(ThreadPoolExecutor(1, "qwdr-live"))
        stack.callback(_say_goodbye, web)
        thread.submit(web.serve_forever, _POLL)
        stack.callback(web.shutdown)
        yield web.url


def _say_goodbye(web: WebServer) -> None:
    with web.listener.changed:
        web.listener.done = True
        web.listener.changed.notify_all()
    give_up = time.monotonic() + _CLOSE_WITHIN
    for feed in web.feeds.copy():
        feed.join(max(0.0, give_up - time.monotonic()))


class WebServer(ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # there it would let two servers share a port
    request_queue_size = 64

    def __init__(self, listener: Listener, broker: str, host: str, port: int) -> None:
        self.listener, self.broker = listener, broker
        self.feeds: set[threading.Thread] = set()
        self.assets = {
            f"/{f.name}": f
            for f in (*SHARED.iterdir(), *_PAGE.iterdir())
            if PurePath(f.name).suffix in _TYPES
        }
        self.assets["/"] = self.assets["/index.html"]
        self._names = {"localhost", host.lower(), socket.gethostname().lower()}
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except (OSError, TypeError) as error:  # TypeError: the name cannot be encoded
            why = getattr(error, "strerror", error)
            if getattr(error, "errno", None) in (errno.EADDRINUSE, errno.EACCES):
                fix = "choose another --port, or 0 for any free one"
                raise InputError(f"--port {port}: {why}; {fix}") from None
            fix = "give an address of this machine, such as 127.0.0.1"
            raise InputError(f"--host {host!r}: {why}; {fix}") from None

    @property
    def url(self) -> str:
        host, port = self.socket.getsockname()[:2]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        return f"http://{f'[{host}]' if ':' in host else host}:{port}/"

    def answers_to(self, header: str) -> bool:
        """A web site can point a name of its own at this machine, so other names are refused."""
        try:
            name = urlsplit(f"//{header}").hostname or ""
            return name in self._names or ipaddress.ip_address(name) is not None
        except ValueError:
            return False


class _Handler(BaseHTTPRequestHandler):
    server: WebServer
    timeout = 30

    def handle(self) -> None:
        with contextlib.suppress(OSError):  # the tab was closed
            super().handle()

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not self.server.answers_to(self.headers.get("Host", "")):
            fix = "Use localhost, an IP address, or the name that was given to --host"
            self.send_error(HTTPStatus.FORBIDDEN, explain=fix)
        elif path == "/events":
            self._feed(parse_qs(query).get("run", [""])[0] or None)
        elif asset := self.server.assets.get(path):
            self._begin(_TYPES[PurePath(asset.name).suffix])
            self.wfile.write(asset.read_bytes())
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal belongs to the run."""

    def _begin(self, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        for name, value in {"Content-Type": f"{kind}; charset=utf-8", **_HEADERS}.items():
            self.send_header(name, value)
        self.end_headers()

    def _feed(self, wanted: str | None) -> None:
        server = self.server
        server.feeds.add(threading.current_thread())
        try:
            self._begin("text/event-stream")
            with contextlib.closing(events(server.listener, server.broker, wanted)) as feed:
                for event in feed:
                    self.wfile.write(event)
        finally:
            server.feeds.discard(threading.current_thread())


def events(listener: Listener, broker: str, wanted: str | None) -> Generator[bytes, None, None]:
    """`outline` once a run, `progress` and `exchange` as they change, `status`, and last `end`."""
    shown: Run | None = None
    sent = played = None
    try:
        while True:
            with listener.changed:
                run = listener.followed(wanted, shown)
                is_stale = run and (run.progress is not sent or run.exchanges is not played)
                if run is shown and not is_stale and not listener.done:
                    listener.changed.wait(_REFRESH)
                    run = listener.followed(wanted, shown)
                last, is_new = listener.done, run is not shown
                progress, history = (run.progress, list(run.history)) if run else (None, [])
                exchanges, status = (
                    run.exchanges if run else None,
                    _status(listener, broker, wanted),
                )
                shown = _turn_page(shown, run)
            if run and is_new:
                yield _event("outline", run.drawing | {"history": history})
            if progress and progress is not sent:
                yield _event("progress", reading(progress, history))
            if exchanges and exchanges is not played:
                yield _event("exchange", exchanges)
            sent, played = progress, exchanges
            yield _event("status", status)
            if last:
                yield _event("end", {})
                return
            time.sleep(_PAUSE)
    finally:
        with listener.changed:
            _turn_page(shown, None)


def _turn_page(old: Run | None, new: Run | None) -> Run | None:
    """The listener subscribes to a run's traffic for as long as a page shows it."""
    if old:
        old.pages -= 1
    if new:
        new.pages += 1
    return new


def _status(listener: Listener, broker: str, wanted: str | None) -> dict[str, Any]:
    return {
        "broker": broker,
        "offline": listener.offline,
        "wanted": wanted or listener.run_id,
        "runs": [
            {"id": run.name, "scenario": run.outline.scenario, "state": run.state(listener.now)}
            for run in listener.runs.values()
        ],
    }


def _event(name: str, data: dict[str, Any]) -> bytes:
    return f"event: {name}\ndata: {json.dumps(data, separators=(',', ':'))}\n\n".encode()
