"""The docstrings are the one statement of the API, so each must be whole, and its example must run."""

import doctest
import inspect
import re
from functools import cached_property, reduce
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import manicurves as mc

DOCS = Path(__file__).parent.parent / "docs"
NAMES = [name for name in mc.__all__ if name != "plot"] + [f"plot.{name}" for name in mc.plot.__all__]
MEMBERS = [
    f"{owner}.{name}"
    for owner in ("Problem", "Curve", "Front", "RotationSpline", "PoseSpline")
    for name in dir(getattr(mc, owner))
    if not name.startswith("_") or name == "__call__"
]
# Users are given these, and never call them.
RETURNED = (mc.Curve, mc.Front, mc.InputError, mc.ConvergenceError, mc.InfeasibleError)


def public(name):
    return reduce(getattr, name.split("."), mc)


@pytest.mark.parametrize("name", NAMES + MEMBERS)
def test_the_docstring_is_whole_and_its_example_runs(name, tmp_path, monkeypatch):
    thing = public(name)
    text = inspect.cleandoc(thing.__doc__)
    if not (isinstance(thing, property | cached_property) or thing in RETURNED):
        signature = inspect.signature(thing)
        parameters = {key: value for key, value in signature.parameters.items() if key != "self"}
        section = re.search(r"Parameters\n-+\n(.*?)(\n\n|$)", text, re.DOTALL)
        listed = re.findall(r"^\w+(?:, \w+)*", section[1] if section else "", re.MULTILINE)
        assert {key for line in listed for key in line.split(", ")} == set(parameters)
        assert not re.search(r"\bAny\b", str(signature))
        if inspect.isroutine(thing) and signature.return_annotation not in (None, "None"):
            assert "Returns\n---" in text

    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {"mc": mc, "np": np}, name, None, 0)
    failed, tried = doctest.DocTestRunner(verbose=False).run(example)
    plt.close("all")
    assert not failed
    assert tried or name in MEMBERS


def test_the_index_links_each_name_to_its_source():
    links = dict(re.findall(r"\[`([\w.]+)`\]\((\.\./manicurves/.+?)\)", (DOCS / "api.md").read_text("utf-8")))
    assert set(NAMES) <= set(links)
    for name, link in links.items():
        source = (DOCS / link).read_text("utf-8")
        assert re.search(rf"^(class|def) {name.removeprefix('plot.')}\b", source, re.MULTILINE), name
