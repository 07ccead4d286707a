"""Times library calls for `release`, in whichever margincast is on the path.

Each line of standard input names a call, a run file and options. Each line of output is seconds.
"""

import json
import sys
import time
from functools import cache, partial

import margincast

prepared = cache(margincast.prepare)


def seconds_of(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def timed(name, run, options):
    if name == "quote":  # the mean of several trades
        book, trades = prepared(run), options["trades"]
        return sum(seconds_of(partial(book.what_if, trade)) for trade in trades) / len(trades)
    return seconds_of(partial(getattr(margincast, name), run, **options))


if __name__ == "__main__":
    for line in sys.stdin:
        print(timed(*json.loads(line)), flush=True)
