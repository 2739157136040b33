"""Times calls of whichever duomap is on the path, for `scripts.bench.release`.

Requests and answers are pickles on stdin and stdout. The first answer is the package's file. A request
(detector, arguments) is answered with that call's results, and None with the CPU seconds of making it again.
"""

import io
import os
import pickle
import sys
import time
from functools import partial

import duomap


def answer(value: object) -> None:
    pickle.dump(value, sys.stdout.buffer)
    sys.stdout.buffer.flush()


def main() -> None:
    # Both sides take the same core, since a shared host slows each of its cores at different times.
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    answer(duomap.__file__)
    requests = io.BufferedReader(io.FileIO(sys.stdin.fileno()))
    while requests.peek(1):
        request = pickle.load(requests)
        if request is not None:
            detector, given = request
            call = partial(getattr(duomap, detector), **given)
            answer(call() if detector == "detect" else vars(call()))
        else:
            start = time.process_time()
            call()
            answer(time.process_time() - start)


if __name__ == "__main__":
    main()
