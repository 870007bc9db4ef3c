"""Showing, on a terminal, that long work is going on."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

_PATIENCE = 1.0  # seconds


@contextmanager
def stage(title: str) -> Iterator[None]:
    """A running clock: readers and the compiler do not say how far they have come."""
    if not sys.stderr.isatty():
        yield
        return
    done = threading.Event()

    def tick() -> None:
        while not done.wait(_PATIENCE / 2):
            clock.update()

    with tqdm(desc=title, bar_format="{desc}: {elapsed}", delay=_PATIENCE, leave=False) as clock:
        thread = threading.Thread(target=tick, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
