"""Arrays are read by position. This is where their names are held against that."""

from collections.abc import Hashable, Sequence
from typing import Any

from ._arrays import is_pandas, is_xarray
from ._notes import Note, note

Names = Sequence[Hashable]


def names_of(values: Any, axis: int = 0) -> list[Hashable] | None:
    """The labels along an axis of a pandas or xarray object."""
    if is_pandas(values) and axis < values.ndim:
        return list(values.axes[axis])
    if is_xarray(values) and axis < values.ndim and values.dims[axis] in values.indexes:
        return list(values.indexes[values.dims[axis]])
    return None


def is_reordered(names: Names | None, others: Names | None) -> bool:
    """Whether these are the same names, each once, in two orders."""
    if names is None or others is None or list(names) == list(others):
        return False
    return len(names) == len(others) == len(set(names)) and set(names) == set(others)


def order_of(names: Names | None, wanted: Names | None, what: str, notes: list[Note]) -> list[int] | None:
    """For each of the `wanted` names, its place among the `names` of `what`; None if it is to be read by position."""
    if names is None:
        return None
    plain = list(range(len(names)))
    wanted = plain if wanted is None else list(wanted)
    # Plain numbers may be names or mere positions, so they decide nothing.
    is_plain = plain in (list(names), wanted)
    if is_reordered(names, wanted) and not is_plain:
        places = dict(zip(names, plain))
        return [places[name] for name in wanted]
    if list(names) != wanted and len(names) == len(wanted) and (is_reordered(names, wanted) or not is_plain):
        notes.append(note(f"{what} was read by position, though its names differ from the unknowns'", "Assumption"))
    return None


def misaligned(**samples: Any) -> str | None:
    """Says which of the `samples`, if any, have different rows."""
    indices = [(name, values.index) for name, values in samples.items() if is_pandas(values)]
    for name, index in indices[1:]:
        if not index.equals(indices[0][1]):
            return f"{indices[0][0]} and {name} have different indices"
    return None


def check_aligned(**samples: Any) -> None:
    """Refuses pandas objects whose rows differ, and any whose rows are in different orders."""
    if cause := misaligned(**samples):
        raise ValueError(f"{cause}; align them first")
    if any(map(is_xarray, samples.values())):
        check_same_order(**{name: names_of(values) for name, values in samples.items()})


def check_same_order(**axes: Names | None) -> None:
    named = [(what, names) for what, names in axes.items() if names is not None]
    for what, names in named[1:]:
        if is_reordered(named[0][1], names):
            raise ValueError(f"{named[0][0]} and {what} have their labels in different orders; align them first")
