import dataclasses
import inspect
import re

import pytest

import swagger_sparse as sw


def public():
    for name in dir(sw):
        item = getattr(sw, name)
        # These two are not built by their callers.
        if name not in ("Structure", "Note", "ConvergenceWarning"):
            yield item
        for member, method in inspect.getmembers(item, inspect.isroutine) if inspect.isclass(item) else ():
            is_ours = "swagger_sparse" in getattr(getattr(inspect.unwrap(method), "__code__", None), "co_filename", "")
            if is_ours and not member.startswith("_"):
                yield method


@pytest.mark.parametrize("item", public(), ids=lambda item: item.__qualname__)
def test_every_parameter_and_result_has_its_entry(item):
    text, signature = inspect.getdoc(item), inspect.signature(item)
    entries = {
        name for line in re.findall(r"^([\w, ]+?)(?: : .*)?\n    \S", text, re.MULTILINE) for name in line.split(", ")
    }
    assert set(signature.parameters) - {"self"} <= entries
    if not inspect.isclass(item) and not dataclasses.is_dataclass(item) and signature.return_annotation != "None":
        assert "Returns\n-------" in text
