"""The core channel of VXI-11 (ONC-RPC over TCP), on a free loopback port with no portmapper."""

from __future__ import annotations

import socket
import struct
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

_CREATE_LINK, _WRITE, _READ, _READ_STATUS, _CLEAR = 10, 11, 12, 13, 15
_ACKNOWLEDGED = (16, 17, 18, 19, 23)  # remote, local, lock, unlock, destroy_link
_END, _STOP_AT_CHARACTER = 8, 128
_NOT_SUPPORTED, _TIMEOUT = 8, 15
_LAST_FRAGMENT = 2**31
_MAX_WRITE = 2**22
_MAX_MESSAGE = 10**9


class Link(Protocol):
    """One client's conversation. It may raise TimeoutError, or ConnectionError to hang up."""

    def write(self, message: bytes, timeout: float) -> None: ...
    def read(self, timeout: float) -> bytes: ...
    def clear(self) -> None: ...


class Server:
    """Its threads are daemons, so it dies with its process."""

    def __init__(self, connect: Callable[[], Link]) -> None:
        self._connect = connect
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(0.2)
        self._clients: set[socket.socket] = set()
        self._closed = False
        self.address = f"TCPIP0::127.0.0.1,{self._listener.getsockname()[1]}::inst0::INSTR"
        self._thread = threading.Thread(target=self._accept, name="virtual rig", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed = True
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._listener.close()
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RD)

    def _accept(self) -> None:
        while not self._closed:
            with suppress(OSError):
                client, _ = self._listener.accept()
                self._clients.add(client)
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        channel = _Channel(self._connect())
        with client, client.makefile("rb") as stream, suppress(OSError, struct.error):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # Hang up with a reset: pyvisa-py takes an orderly close for silence, and waits.
            linger = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
            while (call := _record(stream.read)) and not self._closed:
                reply = channel.answer(call)
                client.sendall(_words(_LAST_FRAGMENT | len(reply)) + reply)
        self._clients.discard(client)


def _record(read: Callable[[int], bytes]) -> bytes:
    record, header = b"", 0
    while not header & _LAST_FRAGMENT:
        (header,) = struct.unpack(">I", read(4))
        if len(record) + header % _LAST_FRAGMENT > 2 * _MAX_WRITE:
            raise ConnectionError("This is not VXI-11.")
        record += read(header % _LAST_FRAGMENT)
    return record


def _words(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


class _Channel:
    """Joins writes up to their END flag, and deals replies out in the sizes asked for."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._incoming, self._outgoing = bytearray(), bytearray()

    def answer(self, call: bytes) -> bytes:
        xid, _, _, _, _, procedure = struct.unpack_from(">6I", call)
        start = 24
        for _ in ("credentials", "verifier"):
            size = struct.unpack_from(">2I", call, start)[1]
            start += 8 + size + -size % 4
        return _words(xid, 1, 0, 0, 0, 0) + self._result(procedure, call[start:])

    def _result(self, procedure: int, arguments: bytes) -> bytes:
        if procedure == _CREATE_LINK:
            return _words(0, 1, 0, _MAX_WRITE)
        if procedure == _WRITE:
            return self._write(arguments)
        if procedure == _READ:
            return self._read(arguments)
        if procedure == _READ_STATUS:
            return _words(_NOT_SUPPORTED, 0)
        if procedure == _CLEAR:
            self._incoming.clear()
            self._outgoing.clear()
            self._link.clear()
        return _words(0 if procedure in (_CLEAR, *_ACKNOWLEDGED) else _NOT_SUPPORTED)

    def _write(self, arguments: bytes) -> bytes:
        _, timeout, _, flags, size = struct.unpack_from(">5I", arguments)
        self._incoming += arguments[20 : 20 + size]
        if len(self._incoming) >= _MAX_MESSAGE:
            raise ConnectionError("The message is too long.")
        if flags & _END:
            message, self._incoming = bytes(self._incoming), bytearray()
            try:
                self._link.write(message, timeout / 1000)
            except TimeoutError:
                return _words(_TIMEOUT, 0)
        return _words(0, size)

    def _read(self, arguments: bytes) -> bytes:
        _, wanted, timeout, _, flags, character = struct.unpack_from(">6I", arguments)
        if not self._outgoing:
            try:
                self._outgoing += self._link.read(timeout / 1000)
            except TimeoutError:
                return _words(_TIMEOUT, 0, 0)
        stop = self._outgoing.find(character % 256, 0, wanted) if flags & _STOP_AT_CHARACTER else -1
        data = bytes(self._outgoing[: wanted if stop < 0 else stop + 1])
        del self._outgoing[: len(data)]
        reason = (len(data) == wanted) + 2 * (stop >= 0) + 4 * (not self._outgoing)
        return _words(0, reason, len(data)) + data + bytes(-len(data) % 4)
