"""Times as pictures and their captions give them."""


def elapsed_text(seconds: float) -> str:
    """A time as `--start` takes it: 0:07.5 or 13:02:07.5."""
    minutes, tenths = divmod(round(10 * abs(seconds)), 600)
    hours, minutes = divmod(minutes, 60)
    larger = f"{hours}:{minutes:02}" if hours else f"{minutes}"
    return f"{'-' if seconds < 0 else ''}{larger}:{tenths / 10:04.1f}".removesuffix(".0")


def clock_text(seconds: float) -> str:
    """What a clock shows so many seconds after a midnight: 09:05:07."""
    minutes, second = divmod(int(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours % 24:02}:{minute:02}:{second:02}"
