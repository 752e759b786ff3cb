"""A link between two loopback ports that can be cut."""

import socket
import threading
import time
from contextlib import suppress

from pumpscope.wire.connection import Broker


class Relay:
    def __init__(self, target):
        self._target, self._open, self._lock, self._up = target, [], threading.Lock(), True
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = Broker(*self._listener.getsockname())
        self.swallowing = False
        """While set, what the far end sends back is lost without a sign."""
        self.pause = 0
        """Seconds that each 16 kB takes on the way out."""
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        with self._lock:
            self._up = False
            _hang_up(*self._open)
            self._open.clear()

    def mend(self):
        self._up, self.swallowing = True, False

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut()
        _hang_up(self._listener)

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                with self._lock:
                    far = socket.socket()
                    if not self._up or far.connect_ex(("127.0.0.1", self._target)):
                        _hang_up(near, far)
                        continue
                    self._open += [near, far]
                for ends in ((near, far, False), (far, near, True)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink, back):
        with suppress(OSError):
            while data := source.recv(16384):
                time.sleep(0 if back else self.pause * len(data) / 16384)
                if not (back and self.swallowing):
                    sink.sendall(data)
        _hang_up(source, sink)


def _hang_up(*ends):
    for end in ends:
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
        end.close()
