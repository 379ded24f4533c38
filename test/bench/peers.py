"""One measurement of a Python peer, with its logging off: python peers.py WHO COUNT. Prints tasks a second."""

import sys
import time


def small(x):
    return x + 1


def rate(count, action):
    started = time.perf_counter()
    action(count)
    return count / (time.perf_counter() - started)


def with_parsl(executor, count):
    import parsl

    with parsl.load(parsl.Config(executors=[executor], initialize_logging=False)):
        task = parsl.python_app(small)

        def calls(n):
            for future in [task(x) for x in range(n)]:
                future.result()

        calls(200)
        return rate(count, calls)


def parsl_threads(count):
    from parsl.executors import ThreadPoolExecutor

    return with_parsl(ThreadPoolExecutor(max_threads=2), count)


def parsl_htex(count):
    from parsl.executors import HighThroughputExecutor

    executor = HighThroughputExecutor(max_workers_per_node=2, address="127.0.0.1", loopback_address="127.0.0.1")
    return with_parsl(executor, count)


def dask_threads(count):
    import dask

    return rate(count, lambda n: dask.compute([dask.delayed(small)(x) for x in range(n)], scheduler="threads", num_workers=2))


def joblib_hits(count):
    import joblib

    cached = joblib.Memory("joblib", verbose=0).cache(small)
    return rate(count, lambda n: [cached(x) for x in range(n)])


if __name__ == "__main__":
    print(globals()[sys.argv[1]](int(sys.argv[2])))
