"""Every public name is documented and typed. pytest runs the docstrings' examples itself."""

import ast
import builtins
import contextlib
import functools
import inspect
import sys
import typing

import numpy as np
import pytest
from numpy.typing import ArrayLike, NDArray

import survopt as so

from support.public import public_objects

PUBLIC = public_objects()
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]
BUILT_BY_USERS = (
    so.losses.Loss,
    so.penalties.Penalty,
    so.Problem,
    so.SurvivalData,
    so.Model,
    so.SurvivalRegressor,
    so.SurvivalRegressorCV,
)
CLASSES = [n for n, v in PUBLIC.items() if n not in FUNCTIONS and issubclass(v, BUILT_BY_USERS)]


@pytest.mark.parametrize("name", FUNCTIONS + CLASSES)
def test_it_has_an_example(name):
    assert ">>>" in (PUBLIC[name].__doc__ or "")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_arguments_and_result(name):
    signature, text = inspect.signature(PUBLIC[name]), PUBLIC[name].__doc__
    assert [each for each in signature.parameters if f"{each}:" not in text] == []
    assert signature.return_annotation is None or "Returns:" in text


def public_annotations(node):
    """Those of a function; or of a class's public methods and fields."""
    if isinstance(node, ast.ClassDef):
        for member in node.body:
            yield from public_annotations(member)
    elif isinstance(node, ast.AnnAssign) and not node.target.id.startswith("_"):
        yield node.target.id, node.annotation
    elif isinstance(node, ast.FunctionDef) and (node.name[0] != "_" or node.name == "__init__"):
        arguments = (each for each in ast.walk(node.args) if isinstance(each, ast.arg))
        yield from ((f"{node.name}({each.arg})", each.annotation) for each in arguments)
        yield node.name, node.returns


def holds_any(value):
    """Whether a type is `Any`, or has it or a bare generic among its arguments."""
    if value is ArrayLike:
        return False
    if typing.get_origin(value) is np.ndarray:  # whose shape is always `Any`
        return holds_any(typing.get_args(value)[1])
    if isinstance(value, list):  # the arguments of a `Callable`
        return any(map(holds_any, value))
    if arguments := typing.get_args(value):
        if set(typing.get_args(ArrayLike)) <= {a for a in arguments if not isinstance(a, list)}:
            arguments = [each for each in arguments if each not in typing.get_args(ArrayLike)]
        return any(map(holds_any, arguments))
    generic = isinstance(value, type) and getattr(value, "__parameters__", ())
    return value is typing.Any or value in (dict, list, tuple, np.ndarray) or bool(generic)


def hides_any(hint, namespace):
    """Whether an annotation says `Any`, itself or through an alias or a bare generic class."""
    if isinstance(hint, ast.Constant) and isinstance(hint.value, str):
        with contextlib.suppress(SyntaxError):
            return hides_any(ast.parse(hint.value, mode="eval").body, namespace)
    if isinstance(hint, ast.Subscript):
        return ast.unparse(hint.value) != "Literal" and hides_any(hint.slice, namespace)
    if isinstance(hint, ast.Name):
        return holds_any(namespace.get(hint.id, vars(builtins).get(hint.id)))
    return any(hides_any(part, namespace) for part in ast.iter_child_nodes(hint))


@functools.cache
def definitions(module):
    body = ast.parse(inspect.getsource(sys.modules[module])).body
    return {node.name: node for node in body if isinstance(node, ast.ClassDef | ast.FunctionDef)}


@pytest.mark.parametrize("name", PUBLIC)
def test_its_signature_has_no_any(name):
    untyped = []
    for part in getattr(PUBLIC[name], "__mro__", [PUBLIC[name]]):
        if part.__module__.startswith("survopt") and ".released." not in part.__module__:
            node = definitions(part.__module__)[part.__name__]
            namespace = vars(sys.modules[part.__module__])
            untyped += [
                f"{part.__name__}: {where}: {ast.unparse(hint)}"
                for where, hint in public_annotations(node)
                if hint and hides_any(hint, namespace)
            ]
    assert not untyped, "; ".join(untyped)


@pytest.mark.parametrize(
    ("hint", "hidden"),
    [
        ("Any", True),
        ("Alias | None", True),
        ("list[Options]", True),
        ("'Box'", True),
        ("dict", True),
        ("Box[float]", False),
        ("Floats | ArrayLike", False),
        ("Literal['Any']", False),
    ],
)
def test_any_is_seen_through_aliases(hint, hidden):
    class Box(typing.Generic[typing.AnyStr]):
        pass

    aliases = {"Any": typing.Any, "Alias": typing.Any, "Options": dict[str, typing.Any]}
    namespace = aliases | {"Box": Box, "Floats": NDArray[np.float64], "ArrayLike": ArrayLike}
    assert hides_any(ast.parse(hint, mode="eval").body, namespace) is hidden


def test_a_misspelt_score_is_outside_the_annotation():
    """This is what lets mypy reject it. Running mypy itself would take most of a minute."""
    hint = inspect.signature(so.cross_validate).parameters["score"].annotation
    literal, nothing = typing.get_args(hint)
    assert typing.get_origin(literal) is typing.Literal
    assert nothing is type(None)
    assert "concordance" in typing.get_args(literal)
    assert "concordence" not in typing.get_args(literal)
