"""A Pulse Streamer 8/2's two network protocols, on a loopback address of its own."""

from __future__ import annotations

import json
import secrets
import socket
import struct
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from http.server import BaseHTTPRequestHandler
from socketserver import StreamRequestHandler, ThreadingTCPServer
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from labdd._base.errors import BackendError

from .centre import Centre, Gates
from .keys import CentreKeys
from .tagger import Tagger

_RPC_PORT, _BINARY_PORT = 8050, 21328
_HEADER, _STREAM = struct.Struct("<4I2Q"), struct.Struct("<qQ2hB11x")
_MAGIC, _MOST_STEPS = 0x53504953, 2_000_000
_STEP = np.dtype([("ns", "<u4"), ("mask", "u1"), ("a0", "<i2"), ("a1", "<i2")])
_IMMEDIATE, _SOFTWARE, _AUTO = 0, 1, 0
_TRIES = 8
_POLL = 0.02  # The seconds that a server takes to notice that it must stop.


class Device:
    """A sequence plays in no time at all. `outputs` are the mask and the levels that it leaves."""

    def __init__(self, keys: CentreKeys, tagger: Tagger) -> None:
        self._centre, self._tagger, self.lock = Centre(keys), tagger, threading.Lock()
        self.outputs, self.seconds, self._shots = (0, 0, 0), 0.0, 0
        self.steps: NDArray[Any] = np.zeros(0, _STEP)
        self._runs, self._final, self._trigger = 0, (0, 0, 0), (_IMMEDIATE, _AUTO)
        self._is_armed = self._has_finished = self._is_streaming = False
        self._known: tuple[bytes, float, Gates] | None = None
        self.methods: dict[str, Callable[..., Any]] = {
            "getSerial": lambda: "00:00:00:00:00:00",
            "getFirmwareVersion": lambda: "2.1.0",
            "getTriggerStart": lambda: self._trigger[0],
            "getTriggerRearm": lambda: self._trigger[1],
            "isStreaming": lambda: self._is_streaming,
            "hasFinished": lambda: self._has_finished,
            "getUnderflow": lambda: 0,
            "setTrigger": self._set_trigger,
            "constant": self._constant,
            "startNow": self._start_now,
        }

    def stream(self, steps: NDArray[Any], runs: int, final: tuple[int, int, int]) -> None:
        self.steps, self._runs, self._final = steps, runs, final
        self._is_armed, self._has_finished, self._is_streaming = True, False, False
        if self._trigger[0] == _IMMEDIATE:
            self._start_now()

    def _set_trigger(self, start: int, rearm: int) -> None:
        self._trigger = start, rearm

    def _constant(self, step: list[int]) -> None:
        _, mask, first, second = step
        self.outputs = mask, first, second
        self._is_armed = self._has_finished = self._is_streaming = False

    def _start_now(self) -> None:
        if not (self._is_armed and len(self.steps) and self._trigger[0] <= _SOFTWARE):
            return
        self._is_armed = self._trigger[1] == _AUTO
        if self._runs < 0:
            self._is_streaming = True
            return
        content, detuning = self.steps.tobytes(), self._centre.detuning(self._shots)
        if not self._known or self._known[:2] != (content, detuning):
            self._known = content, detuning, self._centre.gates(self.steps, detuning)
        gates = self._known[2]
        self._tagger.receive(gates, self._runs)
        self._shots += self._runs * len(gates.starts) // 2
        self.seconds += self._runs * gates.length / 1e9
        self.outputs, self._has_finished = self._final, True


class _Server(ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # There it would let two servers share a port.
    device: Device
    connections: set[socket.socket]


class _Calls(BaseHTTPRequestHandler):
    server: _Server

    def do_POST(self) -> None:
        if self.path != "/json-rpc":
            self.send_error(404)
            return
        reply: dict[str, Any] = {"jsonrpc": "2.0", "id": None}
        try:
            call = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            reply["id"] = call["id"]
            with self.server.device.lock:
                result = self.server.device.methods[call["method"]](*call.get("params", ()))
            reply["result"] = 0 if result is None else result
        except (KeyError, TypeError, ValueError) as error:
            reply["error"] = {"code": -32600, "message": f"Invalid request: {error!r}"}
        body = json.dumps(reply).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Nothing is logged."""


class _Uploads(StreamRequestHandler):
    server: _Server

    def handle(self) -> None:
        self.server.connections.add(self.connection)
        with suppress(OSError, struct.error):  # The client has gone, perhaps in mid-message.
            while True:
                magic, number, command, _, size, _ = _HEADER.unpack(self.rfile.read(_HEADER.size))
                if magic != _MAGIC or size > 2 * _STREAM.size + _MOST_STEPS * _STEP.itemsize:
                    break
                body = self.rfile.read(size)
                runs, count, first, second, mask = _STREAM.unpack_from(body)
                is_bad = command != 0 or len(body) < _STREAM.size + count * _STEP.itemsize
                if not is_bad:
                    steps = np.frombuffer(body, _STEP, count, _STREAM.size)
                    with self.server.device.lock:
                        self.server.device.stream(steps, runs, (mask, first, second))
                self.wfile.write(_HEADER.pack(_MAGIC, number, is_bad, 0, 0, 0))
        self.server.connections.discard(self.connection)


class VirtualSetup:
    """The device at `address`, and in `library` a Time Tagger that is cabled to it."""

    def __init__(self, keys: CentreKeys) -> None:
        self.library = Tagger(keys)
        self.device = Device(keys, self.library)
        self.tagger_inputs = {"click": keys.wiring.tagger_click, "gate": keys.wiring.tagger_gate}
        self.address, self._cleanup = "", ExitStack()

    def __enter__(self) -> Self:
        """The ports are fixed, so each setup takes another address. macOS has only the last."""
        drawn = [[secrets.randbelow(250) + 2 for _ in range(3)] for _ in range(_TRIES)]
        for parts in [*drawn, [0, 0, 1]]:
            self.address = ".".join(map(str, [127, *parts]))
            try:
                self._serve(_RPC_PORT, _Calls)
                self._serve(_BINARY_PORT, _Uploads)
                return self
            except OSError:
                self._cleanup.close()
        raise BackendError(
            f"No loopback address has the ports {_RPC_PORT} and {_BINARY_PORT} free for a virtual "
            "Pulse Streamer. End the program that holds them, or use --dry-run."
        )

    def __exit__(self, *error: object) -> None:
        self._cleanup.close()

    def _serve(self, port: int, handler: type[StreamRequestHandler]) -> None:
        server = self._cleanup.enter_context(_Server((self.address, port), handler))
        server.device, server.connections = self.device, set()
        threading.Thread(target=server.serve_forever, args=(_POLL,), daemon=True).start()
        self._cleanup.callback(_hang_up, server)


def _hang_up(server: _Server) -> None:
    server.shutdown()
    for connection in list(server.connections):
        with suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)
