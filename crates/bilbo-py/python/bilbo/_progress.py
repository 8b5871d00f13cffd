"""A progress bar on standard error."""

import sys

WIDTH = 30


class ProgressBar:
    """With `shown` as None, it shows on a terminal and in a notebook."""

    def __init__(self, budget: int, shown: bool | None) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._shown = watched if shown is None else shown
        self._budget = budget
        self._line = ""

    def update(self, evaluations: int, failed: int) -> None:
        filled = min(WIDTH, WIDTH * evaluations // max(self._budget, 1))
        line = f"[{'#' * filled:-<{WIDTH}}] {evaluations}/{self._budget}, {failed} failed"
        if self._shown and line != self._line:
            self._line = line
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._line:
            print(file=sys.stderr)
