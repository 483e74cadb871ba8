"""How many items to put in a task, from what earlier tasks of the same kind cost."""

_GROWTH = 16
_MEMORY = 0.8
_SHORTEST_SHARE = 0.1
"""Tasks that end a round may shrink to this share of the usual length."""


class TaskSize:
    def __init__(self, task_seconds: float) -> None:
        self._task_seconds = task_seconds
        self._items = self._seconds = 0.0
        self._usual = 1

    def learn(self, items: int, seconds: float) -> None:
        # Fading sums: one quick call among slow ones must not make the next task large.
        self._items = _MEMORY * self._items + items
        self._seconds = _MEMORY * self._seconds + seconds
        fitting = round(self._items * self._task_seconds / max(self._seconds, 1e-9))
        # A small task that was quick says little about how large a task may be.
        self._usual = max(1, min(fitting, max(_GROWTH * items, self._usual)))

    def next(self, left: int, total: int, workers: int) -> int:
        """Tasks shrink towards the end of a round, so that the workers finish together."""
        size = min(self._usual, -(-total // workers))
        if workers == 1:
            return size
        return min(size, max(1, int(_SHORTEST_SHARE * self._usual), -(-left // (2 * workers))))
