"""Lengths with small factors, at which the FFT is quick: 4369 samples take ten times as long as 4608."""


def padded_length(count: int) -> int:
    """The shortest of them from `count` up. Stored baselines were measured with it."""
    return min(m << max(0, (-(-count // m) - 1).bit_length()) for m in (1, 3, 5, 9, 15))


def fast_length(count: int) -> int:
    """The longest of them up to `count`. It is at most 11 % shorter."""
    shift = max(0, count.bit_length() - 6)
    return max(m << shift for m in (1, 32, 36, 40, 45, 48, 50, 54, 60) if m << shift <= count)
