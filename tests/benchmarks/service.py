"""Ask + tell pairs per second, and their 99th percentile, against a real server on loopback.

python -m tests.benchmarks.service
"""

import itertools
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import robusttune as rt
from tests.benchmarks.markdown import print_header, print_row
from tests.fixtures.server import ADMIN, Server
from tests.fixtures.studies import PLANE, bowl

PAIRS = 640


def work(remote, pairs):
    times = []
    for _ in range(pairs):
        start = time.perf_counter()
        trial = remote.ask()
        remote.tell(trial, bowl(trial))
        times.append(time.perf_counter() - start)
    return times


def main():
    print_header("Guided", "Clients", "Pairs a second", "99th percentile, ms")
    with tempfile.TemporaryDirectory() as folder, Server(f"{folder}/studies.db") as server:
        work(rt.connect(server.url, "warm-up", ADMIN, space=PLANE, direction="minimize"), 30)
        for guided, count in itertools.product([True, False], [1, 8, 32]):
            name = f"{guided} {count}"
            rt.connect(server.url, name, ADMIN, space=PLANE, direction="minimize", guided=guided)
            clients = [
                rt.connect(server.url, name, server.token_for(f"w{i}")) for i in range(count)
            ]
            start = time.perf_counter()
            with ThreadPoolExecutor(count) as threads:
                times = np.concatenate(list(threads.map(work, clients, [PAIRS // count] * count)))
            rate = PAIRS / (time.perf_counter() - start)
            print_row(guided, count, f"{rate:.0f}", f"{1000 * np.quantile(times, 0.99):.0f}")


if __name__ == "__main__":
    main()
