"""One measurement of Ray or Dask: python data_peers.py WHO CASE ITEMS. Prints {"ms": ...}.

Start it through data-peers.mjs, which gives it a network of its own.
"""

import json
import os
import socket
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import cache, partial
from types import SimpleNamespace

import numpy as np


def item(array, i):
    return float(array[i])


def plus_one(array):
    return array + 1


def make(length, value):
    return np.full(length, value, dtype=np.float64)


def total(array):
    return float(array.sum())


def visit():
    time.sleep(0.05)
    return os.getpid()


@contextmanager
def with_ray(folder):
    # Ray would leave a token in the home folder.
    os.environ["HOME"] = folder
    import ray

    ray.init(
        address="local",
        num_cpus=2,
        num_gpus=0,
        include_dashboard=False,
        log_to_driver=False,
        logging_level="error",
        _node_ip_address="127.0.0.1",
        _temp_dir=folder,
    )
    remote = cache(ray.remote)
    try:
        yield SimpleNamespace(call=lambda fn, *args: remote(fn).remote(*args), put=ray.put, get=ray.get)
    finally:
        ray.shutdown()


@contextmanager
def with_dask(folder):
    from distributed import Client, LocalCluster

    options = dict(host="127.0.0.1", dashboard_address=None, local_directory=folder, silence_logs="ERROR")
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        # The other contenders do not hash their arguments either.
        call, put = partial(client.submit, pure=False), partial(client.scatter, hash=False)
        yield SimpleNamespace(call=call, put=put, get=client.gather)


def warm(peer):
    seen = set()
    for _ in range(100):
        seen.update(peer.get([peer.call(visit) for _ in range(2)]))
        if len(seen) >= 2:
            break
    check(len(seen) >= 2, "The second worker never took a task.")
    arrays = [peer.call(plus_one, peer.call(make, 10, i)) for i in range(50)]
    peer.get([peer.call(total, array) for array in arrays] + [peer.call(item, array, 0) for array in arrays])


def check(holds, message="The answer is wrong."):
    if not holds:
        raise RuntimeError(message)


def timed(action):
    started = time.perf_counter()
    answer = action()
    return 1000 * (time.perf_counter() - started), answer


def shared(peer, length):
    array = np.arange(length, dtype=np.float64)
    positions = [i * length // 200 for i in range(200)]

    def work():
        handle = peer.put(array)
        return peer.get([peer.call(item, handle, i) for i in positions])

    ms, answer = timed(work)
    check(answer == positions)
    return ms


def chain(peer, length):
    first = np.arange(length, dtype=np.float64)

    def work():
        array = peer.put(first)
        for _ in range(10):
            array = peer.call(plus_one, array)
        return peer.get(array)

    ms, answer = timed(work)
    check(np.array_equal(answer, first + 10))
    return ms


def pairs(peer, length):
    ms, answer = timed(lambda: peer.get([peer.call(total, peer.call(make, length, i + 1)) for i in range(60)]))
    check(answer == [(i + 1) * length for i in range(60)])
    return ms


if __name__ == "__main__":
    who, name, length = sys.argv[1:]
    start, measure = {"ray": with_ray, "dask": with_dask}[who], {"shared": shared, "chain": chain, "pairs": pairs}[name]
    check([device for _, device in socket.if_nameindex()] == ["lo"], "Start this through data-peers.mjs.")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, start(folder) as peer:
        warm(peer)
        print(json.dumps({"ms": measure(peer, int(length))}))
