"""`help()` is enough: every public name explains its arguments, and has an example that runs."""

import doctest
import importlib
import inspect
import re
import shutil
from functools import cached_property
from importlib.util import find_spec

import pytest

import kupiec

# What an example needs beyond the package, by a word that it holds.
EXTRAS = {"nltk": "nltk", "_svg": "matplotlib", "network_svg": "graphviz", "torch": "torch"}


def public_names():
    """Each function and class by its name, and each method once with the classes that have it."""
    named, methods = {}, {}
    present = [name for name in kupiec._SUBPACKAGES if name != "torch" or find_spec("torch")]
    modules = [importlib.import_module(f"kupiec.{name}") for name in present]
    for module in (kupiec, *modules):
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                named[name] = thing
    for owner in filter(inspect.isclass, named.values()):
        for name, member in inspect.getmembers_static(owner):
            member = getattr(member, "__func__", member)
            if name[0] != "_" and inspect.isfunction(member):
                methods[member.__qualname__] = member, owner
    return named, methods


NAMED, METHODS = public_names()
EVERYTHING = NAMED | {name: method for name, (method, _) in METHODS.items()}
EXAMPLES = {
    name: test
    for name, thing in EVERYTHING.items()
    if (
        test := doctest.DocTestParser().get_doctest(thing.__doc__ or "", {}, name, None, 0)
    ).examples
}


def code_of(name):
    return (
        "".join(example.source for example in EXAMPLES[name].examples) if name in EXAMPLES else ""
    )


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_prints_what_it_says(name, tmp_path, monkeypatch):
    for word, module in EXTRAS.items():
        if word in code_of(name):
            pytest.importorskip(module)
    if "network_svg" in code_of(name) and not shutil.which("dot"):
        pytest.skip("Graphviz's dot is not installed")
    monkeypatch.chdir(tmp_path)
    test, failures = EXAMPLES[name], []
    test.globs = {"kupiec": kupiec}
    doctest.DocTestRunner(verbose=False).run(test, out=failures.append)
    assert not failures, "".join(failures)


def test_every_function_and_class_has_an_example():
    assert [name for name in NAMED if name not in EXAMPLES] == []


def test_every_method_is_called_in_an_example_of_its_own_or_of_its_class():
    unshown = []
    for name, (method, owner) in METHODS.items():
        related = [other for other in EXAMPLES if other.partition(".")[0] == owner.__name__]
        if f".{method.__name__}(" not in "".join(map(code_of, [name, *related])):
            unshown.append(name)
    assert unshown == []


def test_every_argument_is_named():
    unnamed = []
    for name, thing in EVERYTHING.items():
        # Users do not call these constructors.
        if name in ("Corpus", "Grammar", "LatentGrammar", "NetworkGrammar", "TypeHierarchy"):
            continue
        function = thing.__init__ if inspect.isclass(thing) else thing
        arguments = inspect.signature(function).parameters if inspect.isfunction(function) else ()
        prose = (thing.__doc__ or "").partition("Example:")[0]
        for argument in set(arguments) - {"self", "cls"}:
            if not re.search(rf"`[^`\n]*\b{argument}\b[^`\n]*`|^ +{argument}:", prose, re.M):
                unnamed.append(f"{name}({argument})")
    assert unnamed == []


def test_every_property_is_described():
    bare = [
        f"{owner.__name__}.{name}"
        for owner in filter(inspect.isclass, NAMED.values())
        for name, member in inspect.getmembers_static(owner)
        if name[0] != "_" and isinstance(member, property | cached_property) and not member.__doc__
    ]
    assert bare == []
