"""A slow and lossy path to a gateway's two UDP ports."""

import heapq
import itertools
import random
import select
import socket
import threading
import time
from contextlib import ExitStack, contextmanager


@contextmanager
def bad_path(gateway, *, delay, loss=0.0):
    """Yields the two loopback ports. `delay` is for the round trip, and `loss` for each direction."""

    def carry():
        while not done.is_set():
            for link in select.select([*near, far], [], [], 0.005)[0]:
                data, source = link.recvfrom(65535)
                if link is far:
                    way = near[source[1] == 4500], client[0]
                else:
                    client[:], way = [source], (far, (gateway, (500, 4500)[near.index(link)]))
                if draw.random() >= loss:
                    heapq.heappush(queue, (time.monotonic() + delay / 2, next(order), data, *way))
            while queue and queue[0][0] <= time.monotonic():
                _, _, data, link, target = heapq.heappop(queue)
                link.sendto(data, target)

    queue, client, order, draw, done = [], [], itertools.count(), random.Random(1), threading.Event()
    with ExitStack() as stack:
        *near, far = (stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(3))
        for each in near:
            each.bind(("127.0.0.1", 0))
        (thread := threading.Thread(target=carry)).start()
        try:
            yield tuple(each.getsockname()[1] for each in near)
        finally:
            done.set()
            thread.join()
