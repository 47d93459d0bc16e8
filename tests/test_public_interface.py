"""Every public name is documented and typed. pytest runs the docstrings' examples itself."""

import ast
import inspect
import textwrap

import pytest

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


@pytest.mark.parametrize("name", PUBLIC)
def test_its_signature_has_no_any(name):
    untyped = []
    for part in getattr(PUBLIC[name], "__mro__", [PUBLIC[name]]):
        if part.__module__.startswith("survopt") and ".released." not in part.__module__:
            (node,) = ast.parse(textwrap.dedent(inspect.getsource(part))).body
            annotated = ((where, hint) for where, hint in public_annotations(node) if hint)
            untyped += [where for where, hint in annotated if "Any" in ast.unparse(hint)]
    assert untyped == []
