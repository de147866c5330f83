"""A loopback relay to the test broker, which can cut one kind of request and pass the rest."""

import socket
import threading
from contextlib import suppress

from tests.support.kafka import RELAY_PORT

PRODUCE, FETCH, OFFSET_COMMIT = 0, 1, 8
EVERYTHING = range(100)


class Relay:
    def __init__(self, kafka):
        host, port = kafka.address("RELAYED").split(":")
        self._broker = (host, int(port))
        self._server = socket.create_server((host, RELAY_PORT))
        self.address = f"{host}:{RELAY_PORT}"
        self.cut = ()
        """Kafka's keys of the requests at which the connection is dropped."""

    def __enter__(self):
        _in_thread(self._accept)
        return self

    def __exit__(self, *_):
        _hang_up(self._server)
        self._server.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                _in_thread(self._pass_requests, self._server.accept()[0])

    def _pass_requests(self, client):
        with client, suppress(OSError), socket.create_connection(self._broker) as broker:
            for end in (client, broker):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            _in_thread(_pass_answers, broker, client)
            with client.makefile("rb") as requests:
                while size := requests.read(4):
                    request = requests.read(int.from_bytes(size))
                    if int.from_bytes(request[:2]) in self.cut:
                        break
                    broker.sendall(size + request)
            _hang_up(client, broker)


def _pass_answers(broker, client):
    with suppress(OSError):
        while answer := broker.recv(1 << 16):
            client.sendall(answer)
    _hang_up(client)


def _hang_up(*ends):
    for end in ends:
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)


def _in_thread(function, *arguments):
    threading.Thread(target=function, args=arguments, daemon=True).start()
