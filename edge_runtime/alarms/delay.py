"""On-delay, off-delay and a guard against chatter, for any cause that comes and goes."""

from collections import deque

# The on-timer runs back at half speed, so a cause that is there more than a third of the time gets through.
_ON_TIMER_DECAY = 0.5
# The off-timer runs back four times as fast, so the cause must be gone more than four fifths of the time.
_OFF_TIMER_DECAY = 4.0
# To come on for the fourth time within an hour is to chatter.
_CHATTER_COUNT, _CHATTER_SPAN_S = 4, 3600.0


class Delay:
    """Knows no clock: time is the sum of the steps that it is given."""

    def __init__(self, on_s: float, off_s: float, chatter_s: float = 0.0, *, on: bool = False) -> None:
        self.on = on
        self.chattering = False
        self.present_s = on_s if on else 0.0
        self.on_s, self._off_s, self._chatter_s = on_s, off_s, chatter_s
        self._absent_s = self.now_s = 0.0
        self._onsets_s: deque[float] = deque(maxlen=_CHATTER_COUNT)

    def update(self, step_s: float, *, present: bool, absent: bool) -> bool:
        """Pass `step_s` of time, and say whether `on` changed. A cause may be neither present nor absent."""
        self.now_s += step_s
        if present:
            self.present_s = min(self.on_s, self.present_s + step_s)
        elif self.present_s:
            self.present_s = max(0.0, self.present_s - _ON_TIMER_DECAY * step_s)
        if present and self.present_s >= self.on_s:
            self._absent_s = 0.0
            return not self.on and self._switch_on()
        if not self.on:
            return False
        self._absent_s = max(0.0, self._absent_s + (step_s if absent else -_OFF_TIMER_DECAY * step_s))
        if absent and self._absent_s >= (self._chatter_s if self.chattering else self._off_s):
            self.on = self.chattering = False
        return not self.on

    def _switch_on(self) -> bool:
        self._onsets_s.append(self.now_s)
        often = len(self._onsets_s) == _CHATTER_COUNT and self.now_s - self._onsets_s[0] < _CHATTER_SPAN_S
        self.on, self.chattering = True, often and self._chatter_s > self._off_s
        return True
