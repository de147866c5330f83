"""Every name, parameter and field of the Python API is explained."""

import inspect

import pytest

import wearwatch
from tools.python_reference import CHAPTERS, Docstring, fields, methods, parameters

LISTED = [thing for things in CHAPTERS.values() for thing in things]
FUNCTIONS = [thing for thing in LISTED if inspect.isfunction(thing)]
CLASSES = [thing for thing in LISTED if inspect.isclass(thing)]


def name_of(thing):
    return thing.__name__


def parameter_names(function):
    return [parameter.name for parameter in parameters(function)]


def test_the_reference_lists_every_exported_name():
    assert set(wearwatch.__all__) <= set(map(name_of, LISTED))


@pytest.mark.parametrize("function", FUNCTIONS, ids=name_of)
def test_a_function_explains_exactly_its_parameters(function):
    explained = Docstring.of(function).args
    assert list(explained) == parameter_names(function)
    if "keywords" in explained:
        for keyword in wearwatch.FileKeywords.__annotations__:
            assert f"`{keyword}`" in explained["keywords"]


@pytest.mark.parametrize("owner", CLASSES, ids=name_of)
def test_a_class_explains_its_fields_and_methods(owner):
    doc = Docstring.of(owner)
    assert doc.paragraphs
    assert [name for name, text in fields(owner).items() if not text] == []
    for name, method in methods(owner).items():
        own = Docstring.of(method)
        assert own.paragraphs, name
        assert set(own.args) <= set(parameter_names(method)), name
        assert set(parameter_names(method)) <= {*own.args, *doc.method_args}, name


def test_the_monitor_explains_its_constructor():
    assert list(Docstring.of(wearwatch.Monitor).args) == parameter_names(wearwatch.Monitor)
