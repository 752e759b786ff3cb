"""The frames that are on their way, and how many more the link will bear."""

from dataclasses import dataclass

_LEAST, _MOST = 1_000, 260_000
_BRISK, _SLOW = 1.0, 3.0
_LEAST_PATIENCE, _MOST_PATIENCE = 5.0, 120.0
_REMEMBERED = 200


@dataclass(frozen=True)
class _Sent:
    batches: tuple[int, ...]
    values: int
    at: float


class Window:
    """A backlog is held to what is acknowledged within a few seconds, so live readings never queue long behind it."""

    def __init__(self) -> None:
        self._flying: dict[int, _Sent] = {}
        self._overdue: dict[int, _Sent] = {}
        self._budget = 4 * _LEAST
        self._patience = _LEAST_PATIENCE
        self.batches: set[int] = set()

    def room(self) -> int:
        """How many values the next frame of a backlog may hold."""
        return self._budget // 4 if sum(sent.values for sent in self._flying.values()) < self._budget else 0

    def add(self, number: int, batches: tuple[int, ...], values: int, now: float) -> None:
        self._flying[number] = _Sent(batches, values, now)
        self.batches.update(batches)

    def acknowledge(self, number: int, now: float) -> tuple[int, ...]:
        """The batches of a frame that is stored."""
        sent = self._flying.pop(number, None) or self._overdue.pop(number, None)
        if sent is None:
            return ()
        self.batches.difference_update(sent.batches)
        took = now - sent.at
        self._patience = min(max(_LEAST_PATIENCE, 3 * took), _MOST_PATIENCE)
        if took < _BRISK:
            self._budget = min(self._budget + sent.values, _MOST)
        elif took > _SLOW:
            self._budget = max(self._budget - sent.values // 2, _LEAST)
        return sent.batches

    def expire(self, now: float) -> bool:
        """Give up on the frames in flight if the oldest is overdue. A late answer still counts."""
        oldest = next(iter(self._flying.values()), None)
        if oldest is None or now - oldest.at < self._patience:
            return False
        patience = min(2 * self._patience, _MOST_PATIENCE)
        self.reset()
        self._patience = patience
        return True

    def reset(self) -> None:
        self._overdue = dict([*self._overdue.items(), *self._flying.items()][-_REMEMBERED:])
        self._flying.clear()
        self.batches.clear()
        self._budget, self._patience = 4 * _LEAST, _LEAST_PATIENCE
