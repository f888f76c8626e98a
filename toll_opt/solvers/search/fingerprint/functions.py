"""What a user's function counts as: its syntax, and the values of the names that it uses.

Syntax, unlike bytecode, is the same in every version of Python. Layout, comments, docstrings and
annotations are left out, and names are replaced by numbers in the order of their first use.
"""

import ast
import dis
import linecache
import warnings
from collections.abc import Iterator, MutableMapping, MutableSequence, MutableSet
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from types import CodeType, FunctionType, NoneType
from typing import Any, NamedTuple, TypeAlias, cast

_Definition: TypeAlias = ast.FunctionDef | ast.Lambda

_WITHOUT_EFFECT = ("annotation", "returns", "type_comment", "type_params", "kind")
_CHANGING_METHODS = ("append", "extend", "add", "update", "setdefault", "clear")
_MAY_BE_LOGS = (int, float, MutableSequence, MutableMapping, MutableSet, NoneType)
_CACHED_FILES = 16


class Code(NamedTuple):
    """A function, taken apart.

    Attributes:
        steps: what it does, as nested lists.
        enclosed, global_values: the values that it takes from outside, by their labels in `steps`.
        attributes: the names that it may look up on any of them.
    """

    steps: list[Any]
    enclosed: dict[str, Any]
    global_values: dict[str, Any]
    attributes: set[str]


def read_function(function: FunctionType) -> Code:
    """Take a function apart. One whose source can't be found counts by its bytecode.

    A global that the function itself changes is taken for a log or a cache, and left out.
    """
    code = function.__code__
    labels: dict[str, str] = {}
    if definition := _definition(function):
        syntax = _Syntax(definition)
        steps = syntax.steps
        labels = syntax.labels
    else:
        steps = _bytecode(code)
    builtins = cast(Any, function).__builtins__  # which not every version of the stubs has
    known = {**builtins, **function.__globals__}
    read = _operands(code, "LOAD_GLOBAL", "LOAD_NAME")
    if definition:
        read &= labels.keys()  # the others are in annotations
    changed = changed_names(function)
    logs = {name for name in changed if isinstance(known.get(name), _MAY_BE_LOGS)}
    read = (read - logs) & known.keys()
    return Code(
        steps,
        {labels.get(name, name): value for name, value in enclosed(function).items()},
        {labels.get(name, name): known[name] for name in sorted(read)},
        {name for inner in _nested(code) for name in inner.co_names},
    )


def enclosed(function: FunctionType) -> dict[str, Any]:
    """The variables that a function takes from the functions around it."""
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            found[name] = cell.cell_contents
    return found


def changed_names(function: FunctionType) -> set[str]:
    """The `variable`s and `.attribute`s that a function assigns to, or adds to."""
    changed = _operands(function.__code__, "STORE_GLOBAL")
    definition = _definition(function)
    if definition is None:
        # Bytecode shows only that a method was looked up straight after a name.
        for code in _nested(function.__code__):
            words = [step.argval for step in dis.get_instructions(code)]
            for name, method in pairwise(words):
                if method in _CHANGING_METHODS:
                    changed.add(str(name))
        return changed
    for node in ast.walk(definition):
        match node:
            case ast.Attribute(attr=name, ctx=ast.Store()):
                changed.add(f".{name}")
            case ast.Subscript(value=target, ctx=ast.Store()):
                changed.add(_last_name(target))
            case ast.Call(func=ast.Attribute(value=target, attr=method)):
                if method in _CHANGING_METHODS:
                    changed.add(_last_name(target))
    return changed


def _last_name(node: ast.AST) -> str:
    return f".{node.attr}" if isinstance(node, ast.Attribute) else getattr(node, "id", "")


class _Syntax:
    """A definition as nested lists, with a label in place of each name that may be changed."""

    def __init__(self, definition: _Definition) -> None:
        arguments = definition.args
        positional = [*arguments.posonlyargs, *arguments.args]
        if isinstance(definition, ast.Lambda):
            body: list[ast.stmt] = [ast.Return(definition.body)]
        else:
            body = definition.body
        # Parameters may be passed by keyword, so exchanging two names changes the meaning. To
        # notice that, it is enough to keep the names of all but the first.
        others = [*positional[1:], arguments.vararg, *arguments.kwonlyargs, arguments.kwarg]
        self._kept = {parameter.arg for parameter in others if parameter}
        self._kept.update(name for statement in body for name in _declared(statement))
        self.labels: dict[str, str] = {}
        signature = [part and self._label(part.arg) for part in (*positional[:1], *others)]
        self.steps = [len(positional), signature, self._lists(body)]

    def _label(self, name: str) -> str:
        return self.labels.setdefault(name, name if name in self._kept else f"#{len(self.labels)}")

    def _lists(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self._lists(item) for item in node if not _is_docstring(item)]
        if isinstance(node, ast.Name):
            return self._label(node.id)
        if isinstance(node, ast.Constant):
            return ["Constant", ascii(node.value)]
        if isinstance(node, ast.AnnAssign) and node.value:
            return self._lists(ast.Assign([node.target], node.value))
        if isinstance(node, ast.JoinedStr):  # some versions of Python leave empty text in these
            parts = [part for part in node.values if getattr(part, "value", None) != ""]
            return ["JoinedStr", self._lists(parts)]
        if not isinstance(node, ast.AST):
            return node
        # A field that a later Python adds is empty in code that an earlier one can run.
        filled = [
            [name, self._lists(value)]
            for name, value in ast.iter_fields(node)
            if name not in _WITHOUT_EFFECT and value not in (None, [])
        ]
        return [type(node).__name__, filled]


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _declared(statement: ast.AST) -> Iterator[str]:
    """Names that are bound by other means than assignment, such as `def` and `import`."""
    for node in ast.walk(statement):
        if not isinstance(node, ast.Name | ast.Attribute | ast.keyword | ast.Constant):
            for _, value in ast.iter_fields(node):
                words = value if isinstance(value, list) else [value]
                yield from (word.partition(".")[0] for word in words if isinstance(word, str))


def _definition(function: FunctionType) -> _Definition | None:
    """The function's source, unless it has none, or its file has been edited since it was run."""
    code = function.__code__
    parsed = map(_parse, _sources(function))
    tree = next((tree for tree, compiled in parsed if code in compiled), None)
    if tree is None:
        return None
    found = [
        node for node in ast.walk(tree) if isinstance(node, _Definition) and _may_define(node, code)
    ]
    return found[-1] if found else None  # of nested lambdas, the walk reaches the inmost last


def _sources(function: FunctionType) -> Iterator[str]:
    """The texts that may define a function.

    A pickled copy can lose its file's name. Then it is in its module's file, or a notebook's cell.
    """
    files = [function.__code__.co_filename]
    if not linecache.getlines(files[0], function.__globals__):
        module_file = function.__globals__.get("__file__")
        files = [module_file] if module_file else list(linecache.cache)
    for file in files:
        linecache.checkcache(file)
        yield "".join(linecache.getlines(file, function.__globals__))


@lru_cache(_CACHED_FILES)
def _parse(source: str) -> tuple[ast.Module, list[CodeType]]:
    try:
        with warnings.catch_warnings(action="ignore"):  # they were given when it was first run
            tree = ast.parse(source)
            return tree, list(_nested(compile(tree, "", "exec", dont_inherit=True)))
    except (SyntaxError, ValueError):
        return ast.Module([], []), []


def _may_define(node: _Definition, code: CodeType) -> bool:
    if isinstance(node, ast.FunctionDef):
        first_line = min([node.lineno, *(part.lineno for part in node.decorator_list)])
        return node.name == code.co_name and first_line == code.co_firstlineno
    if code.co_name != "<lambda>" or node.lineno != code.co_firstlineno:
        return False
    # A line may hold several lambdas. The right one's body spans all of the instructions.
    body: Any = node.body
    spans: list[Any] = [span for span in code.co_positions() if span[2] != span[3]]
    if not spans:  # Python 3.12 gives no place for a lambda's one constant
        return isinstance(body, ast.Constant) and repr(body.value) == repr(code.co_consts[-1])
    return all(
        (body.lineno, body.col_offset) <= (line, column)
        and (end_line, end_column) <= (body.end_lineno, body.end_col_offset)
        for line, end_line, column, end_column in spans
    )


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _operands(code: CodeType, *operations: str) -> set[str]:
    steps = (step for inner in _nested(code) for step in dis.get_instructions(inner))
    return {step.argval for step in steps if step.opname in operations}


def _bytecode(code: CodeType) -> list[Any]:
    constants = [_bytecode(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    return [code.co_code, constants, code.co_names, code.co_varnames]
