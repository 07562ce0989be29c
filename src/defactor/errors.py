"""The package's error and warning classes, and the phrases that their messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class DefactorError(Exception):
    """A problem that the user can fix. The message names the cause and the remedy.

    Attributes
    ----------
    option : str or None
        The model option that was refused, if the problem lies in one option.
    """

    def __init__(self, *args: object, option: str | None = None) -> None:
        super().__init__(*args)
        self.option = option


class DefactorWarning(UserWarning):
    """A warning about something that changes how a result should be read."""


class MachineError(DefactorError):
    """The disk, a permission or another program is in the way. Such a failure is never cached."""


class NotApplicableError(DefactorError):
    """A method does not suit this model or panel.

    A test that runs by default reports the reason in its row, and the fit goes on.
    """


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first `most` items with commas, and say how many more there are."""
    names = [str(item) for item in items]
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(number: int, noun: str) -> str:
    """Return a number with its noun in the singular or plural, such as "1,200 units"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: object, known: Iterable[object], *, or_list: bool = True) -> str:
    """Return a sentence that suggests the nearest known name.

    If none is near, the sentence lists the choices, or without `or_list` is empty.
    """
    names = [str(item) for item in known]
    folded = {item.casefold(): item for item in names}
    nearest = get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.55)
    if nearest:
        return f"Did you mean '{folded[nearest[0]]}'?"
    if not or_list:
        return ""
    return f"Choose from: {listing(names, 20)}." if names else "There are none."
