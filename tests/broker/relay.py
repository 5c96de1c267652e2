"""A relay in front of a real broker, which applies other brokers' rules to what clients send."""

import contextlib
import dataclasses
import socket
import socketserver
import threading
import time

PUBLISH, SUBSCRIBE, SUBACK = 3, 8, 9


@dataclasses.dataclass
class Packet:
    kind: int
    raw: bytes
    body: bytes

    @property
    def topic(self):
        return _text(self.body, 0) if self.kind == PUBLISH else ""

    @property
    def filters(self):
        found, at = [], 2
        while self.kind == SUBSCRIBE and at < len(self.body):
            found.append(_text(self.body, at))
            at += len(found[-1]) + 3
        return found


def _text(body, at):
    return body[at + 2 : at + 2 + int.from_bytes(body[at : at + 2])].decode()


def _packets(connection):
    with contextlib.suppress(OSError, IndexError), connection.makefile("rb") as stream:
        while head := stream.read(2):
            while head[-1] & 128:
                head += bytes([stream.read(1)[0]])
            body = stream.read(sum((byte & 127) << 7 * i for i, byte in enumerate(head[1:])))
            yield Packet(head[0] >> 4, head + body, body)


def _never(_):
    return False


@contextlib.contextmanager
def relayed(broker, hangs_up=_never, drops=_never, refuses=_never):
    """Gives the relay's address, and the times at which clients connected.

    `hangs_up` and `drops` are asked about each packet, and `refuses` about each topic filter.
    """
    connections = []

    def answer(inner, outer, refused):
        with contextlib.suppress(OSError):
            for packet in _packets(inner):
                raw = packet.raw
                if packet.kind == SUBACK:
                    codes = bytes(0x80 * each for each in refused.pop(packet.body[:2]))
                    raw = raw[: -len(codes)] + codes
                outer.sendall(raw)
            outer.shutdown(socket.SHUT_RDWR)

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            connections.append(time.monotonic())
            outer, refused = self.request, {}
            with (
                contextlib.suppress(OSError),
                socket.create_connection((broker.host, broker.port)) as inner,
            ):
                for each in (inner, outer):
                    each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=answer, args=(inner, outer, refused), daemon=True).start()
                for packet in _packets(outer):
                    if hangs_up(packet):
                        break
                    if packet.kind == SUBSCRIBE:
                        refused[packet.body[:2]] = list(map(refuses, packet.filters))
                    if not drops(packet):
                        inner.sendall(packet.raw)
                inner.shutdown(socket.SHUT_RDWR)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield dataclasses.replace(broker, port=server.server_address[1]), connections
        finally:
            server.shutdown()
