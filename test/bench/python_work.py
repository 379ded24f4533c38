"""The functions of the Python rows. As a program, it times them on a ProcessPoolExecutor."""


def add(a, b):
    return a + b


def same(value):
    return value


if __name__ == "__main__":
    import sys
    import time
    from concurrent.futures import ProcessPoolExecutor

    import numpy

    with ProcessPoolExecutor(2) as pool:
        list(pool.map(add, range(2000), range(2000)))
        array = numpy.full(12_500_000, 0.5)
        began = time.perf_counter()
        if sys.argv[1] == "small":
            futures = [pool.submit(add, n, 1) for n in range(int(sys.argv[2]))]
            print(len([future.result() for future in futures]) / (time.perf_counter() - began))
        else:
            pool.submit(same, array).result()
            print(1000 * (time.perf_counter() - began))
