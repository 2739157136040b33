"""How many words a second `duomap.Ports` predicts, for docs/python.md. Exit status 1 means too few."""

import sys
import time

from duomap import Ports
from scripts.pages import publish

WORDS = 200_000
LEAST = 100_000


def main() -> int:
    ports = Ports("nr256")
    words, seconds = ports.stimulus(WORDS), []
    ports.predict(words[:1000])  # loads the compiled code
    for _ in range(3):
        start = time.perf_counter()
        ports.predict(words)
        seconds.append(time.perf_counter() - start)
    rate = WORDS / min(seconds)
    text = f"On one core of an AMD EPYC, `predict` answers {round(rate, -4):,.0f} words of `nr256` a second."
    publish("python.md", {"predict": text})
    return rate < LEAST


if __name__ == "__main__":
    sys.exit(main())
