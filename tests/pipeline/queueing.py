"""Making calls wait in a worker's queue, so that it serves them in one round."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor


def in_one_round(worker, calls):
    """Return a finished future for each call. They are queued in order while the worker waits."""
    is_busy = threading.Event()
    may_go_on = threading.Event()

    def hold_up():
        is_busy.set()
        may_go_on.wait(60)

    answers = []
    with ThreadPoolExecutor(len(calls) + 1) as pool:
        pool.submit(worker.call, hold_up)
        is_busy.wait(60)
        for call in calls:
            answers.append(pool.submit(call))
            while len(worker._queue) < len(answers) and not answers[-1].done():
                time.sleep(0.001)
        may_go_on.set()
    return answers
