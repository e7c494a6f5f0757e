"""The forms in which an estimator takes its groups."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np

from ._arrays import is_pandas
from ._names import Names
from ._notes import Note, note
from ._structure import Structure, aligned


def structure_of(groups: Any, names: Names | None, count: int, notes: list[Note]) -> Structure:
    """The structure of `groups` over `count` features, which may have `names`."""
    if isinstance(groups, Structure):
        return aligned(groups, names, notes)
    named = {name: j for j, name in enumerate(names or ())}
    places = named | {j: j for j in range(count)}
    doubt = note("numbers in groups were read as positions, though X has other columns of those names", "Assumption")

    def place(feature: Any) -> int:
        if isinstance(feature, (bool, np.bool_)):
            raise TypeError("a group is a list of names or indices, not a mask; use numpy.flatnonzero")
        if feature not in places:
            raise ValueError(f"groups names {feature!r}, which is not a feature of X")
        if named.get(feature, places[feature]) != places[feature] and doubt not in notes:
            notes.append(doubt)
        return places[feature]

    entries = list(groups.values() if isinstance(groups, Mapping) else groups)
    if _are_groups(entries, places, count, notes):
        return Structure.overlapping_groups(count, (map(place, group) for group in entries))
    if isinstance(groups, Mapping) or (is_pandas(groups) and groups.index.inferred_type == "string"):
        labels = {place(feature): label for feature, label in groups.items()}
        return Structure.labels(labels.get(j) for j in range(count))
    return aligned(Structure.labels(groups), names, notes)


def _are_groups(entries: list[Any], places: Mapping[Hashable, int], count: int, notes: list[Note]) -> bool:
    """Whether the `entries` list features, rather than label them. Tuples could do either."""
    if not entries or not all(isinstance(e, Collection) and not isinstance(e, (str, bytes)) for e in entries):
        return False
    if not all(isinstance(entry, (tuple, frozenset)) for entry in entries):
        return True
    if not all(member in places for entry in entries for member in entry):
        return False
    # Labels that never repeat would exclude nothing.
    if len(entries) != count or len(set(entries)) == count:
        return True
    notes.append(note("the tuples in groups were read as a label for each feature; lists are groups", "Assumption"))
    return False
