"""A line under a slow cell that says how far it has got, and goes when the cell is done."""

import threading
import time

from markupsafe import Markup

from trialgaps.page.text import replace, reserve
from trialgaps.stats.counting import UNDER_WAY


class Ticker:
    def __init__(self) -> None:
        self._done = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        self.stop()
        self._done.clear()
        self._thread = threading.Thread(target=self._tick, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._done.set()
        if self._thread:
            self._thread.join()

    def _tick(self) -> None:
        began, line = time.monotonic(), ""
        while not self._done.wait(1):
            line = line or reserve()
            bar, words = Markup("<progress></progress>"), f"Working: {time.monotonic() - began:.0f} s so far."
            for done, planned in UNDER_WAY[:]:
                bar = Markup('<progress value="{}" max="{}"></progress>').format(done, planned)
                words += f" This simulation has run {done:,} of {planned:,} trials."
            replace(line, bar + " " + words, words)
        if line:
            replace(line, Markup(), "")
