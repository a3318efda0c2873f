"""The public API is fully documented, and the examples in its docstrings run."""

import doctest
import inspect
import pydoc
import re

import pytest

import mobiwave
from tests.helpers import ROOT


def public_objects():
    for name in mobiwave.__all__:
        value = getattr(mobiwave, name)
        yield name, value
        if inspect.isclass(value) and not issubclass(value, Exception):
            for member, attribute in inspect.getmembers(value):
                is_code = inspect.isfunction(attribute) or isinstance(attribute, property)
                if is_code and not member.startswith("_"):
                    yield f"{name}.{member}", attribute


PUBLIC = dict(public_objects())
CALLABLES = [name for name, value in PUBLIC.items() if callable(value)]


def section(docstring, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n---|\Z)", docstring, re.M | re.S)
    return found[1] if found else ""


@pytest.mark.parametrize("name", PUBLIC)
def test_it_has_a_docstring_whose_examples_run(name, monkeypatch):
    monkeypatch.chdir(ROOT)
    docstring = inspect.getdoc(PUBLIC[name])
    assert docstring
    test = doctest.DocTestParser().get_doctest(docstring, {}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    results = runner.run(test)
    assert not results.failed
    assert results.attempted or name not in CALLABLES, "it has no example"


@pytest.mark.parametrize("name", CALLABLES)
def test_every_parameter_and_the_result_are_described(name):
    value = PUBLIC[name]
    if inspect.isclass(value) and issubclass(value, Exception):
        return
    docstring = inspect.getdoc(value)
    entries = re.findall(r"^\**(\w[\w, ]*?)(?: :|$)", section(docstring, "Parameters"), re.M)
    described = {each for entry in entries for each in entry.split(", ")}
    parameters = set(inspect.signature(value).parameters) - {"self"}
    assert {each for each in parameters - described if not each.startswith("_")} == set()
    assert inspect.isclass(value) or section(docstring, "Returns")


@pytest.mark.parametrize("name", mobiwave.__all__)
def test_help_shows_readable_types(name):
    text = pydoc.render_doc(getattr(mobiwave, name), renderer=pydoc.plaintext)
    assert (
        re.findall(r"numpy\._typing|_SupportsArray|numpy\.dtype\[|tuple\[typing\.Any", text) == []
    )
