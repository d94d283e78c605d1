"""A TCP forwarder whose connections can go dead without being closed, as behind a firewall that forgets them."""

import selectors
import socket
import threading
from contextlib import suppress


class Forwarder:
    def __init__(self, target_port):
        self.target, self.listener = ("127.0.0.1", target_port), socket.create_server(("127.0.0.1", 0))
        self.port, self.pairs, self.dead = self.listener.getsockname()[1], [], set()
        self.refusing = self.stopping = False
        self.thread = threading.Thread(target=self.run)
        self.thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stopping = True
        self.thread.join()
        for link in (self.listener, *(link for pair in self.pairs for link in pair)):
            link.close()

    def freeze(self, *, tell_client=False):
        """Today's connections carry nothing more. Their server is not told."""
        for near, far in list(self.pairs):
            self.dead |= {near, far}
            if tell_client:
                with suppress(OSError):
                    near.shutdown(socket.SHUT_RDWR)

    def run(self):
        with selectors.DefaultSelector() as poll:
            poll.register(self.listener, selectors.EVENT_READ)
            while not self.stopping:
                for key, _ in poll.select(0.02):
                    if key.fileobj is self.listener:
                        self.accept(poll)
                    elif key.fileobj in self.dead or not self.carry(key.fileobj, key.data):
                        poll.unregister(key.fileobj)

    def accept(self, poll):
        near = self.listener.accept()[0]
        if self.refusing:
            return near.close()
        self.pairs.append(pair := (near, socket.create_connection(self.target)))
        for link, other in (pair, pair[::-1]):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            poll.register(link, selectors.EVENT_READ, other)
        return None

    def carry(self, link, other):
        with suppress(OSError):
            if data := link.recv(65536):
                other.sendall(data)
                return True
        with suppress(OSError):
            other.shutdown(socket.SHUT_RDWR)
        return False
