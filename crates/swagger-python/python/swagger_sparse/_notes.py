"""What results have to say, and the warnings that say it."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

#: Unlike a filter of warnings, it belongs to one thread.
_IS_QUIET: ContextVar[bool] = ContextVar("is_quiet", default=False)


class ConvergenceWarning(UserWarning):
    """A limit or a stall ended the work, so the result is only the best found so far."""


class Note(str):
    """Something that the user of a result should know, as the program would print it.

    Attributes
    ----------
    topic : str
        "IdleOption", "Choice", "Assumption", "Conversion", "LeftOut", "Estimate", "Misfit", "Unsettled",
        "MissedTarget" or "Unfinished". More may be added.
    is_warning : bool
        Whether the result may not be what was meant. Such a note is also given as a warning.
    """

    topic: str
    is_warning: bool


class Noted:
    """A result with `notes`. One that was pickled without any has none."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"notes": []} | state)


def note(text: str, topic: str, is_warning: bool = True) -> Note:
    made = Note(text)
    made.topic, made.is_warning = topic, is_warning
    return made


def noted(told: Iterable[tuple[str, str, bool]]) -> list[Note]:
    """The notes of the compiled module."""
    return [note(*parts) for parts in told]


def warn(notes: list[Note], unfinished: type[Warning] = ConvergenceWarning) -> list[Note]:
    """Gives the warnings among the `notes` at the user's own line, and returns them all."""
    for each in notes:
        if each.is_warning and not _IS_QUIET.get():
            category = unfinished if each.topic == "Unfinished" else UserWarning
            warnings.warn(str(each), category, stacklevel=_depth_of_caller())
    return notes


def _depth_of_caller() -> int:
    frame, depth = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame, depth = frame.f_back, depth + 1
    return depth


@contextmanager
def quiet() -> Iterator[None]:
    """Within it, the caller takes care of the notes."""
    token = _IS_QUIET.set(True)
    try:
        yield
    finally:
        _IS_QUIET.reset(token)
