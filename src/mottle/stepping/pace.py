"""How many steps to take in one call, and on how many threads. Neither changes the result."""

import time

_SECONDS_A_CALL = 0.1
_CALLS_BEFORE_RETRY = 20


class Pace:
    """Sizes the calls to machine code, which are kept short so that Ctrl-C and the progress bar are served."""

    def __init__(self, threads: int) -> None:
        self.steps, self.threads, self._all_threads, self._calm = 1, threads, threads, 0

    def start(self) -> None:
        self._started = time.perf_counter(), self._processor_time()

    def finish(self, steps: float) -> None:
        """From the time that these steps took, choose the steps and the threads of the next call."""
        wall, busy = time.perf_counter() - self._started[0], self._processor_time() - self._started[1]
        self.steps = max(1, min(16 * self.steps, int(_SECONDS_A_CALL * max(steps, 1) / max(wall, 1e-6))))
        if wall < _SECONDS_A_CALL / 3:
            return
        # Threads meet at every step, so one that has to share its core holds up all the others.
        crowded = self.threads > 1 and busy < 0.7 * wall * self.threads
        self._calm = 0 if crowded else self._calm + 1
        if crowded:
            self.threads = max(1, self.threads // 2)
        elif self._calm >= _CALLS_BEFORE_RETRY and self.threads < self._all_threads:
            self.threads, self.steps, self._calm = self._all_threads, max(1, self.steps // 4), 0

    def _processor_time(self) -> float:
        """The seconds that all threads have worked. To ask takes a system call, so a single thread does not."""
        return time.process_time() if self.threads > 1 else 0.0
