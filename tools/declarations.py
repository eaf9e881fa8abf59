"""Cython's declarations for the Python modules that are compiled as they stand.

Such a module begins with the line `MARK`. Its .pxd file is made from its annotations, so that the
types are written once, where mypy checks them. `float`, `int`, `bool`, `list`, `dict` and the
compiled classes become C types, and all else stays a Python object. An attribute has the type of
its annotation, or else of the literal, argument or new instance that it is first given.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from importlib.util import resolve_name
from pathlib import Path

MARK = "# compiled"
C_TYPES = {"float": "double", "int": "Py_ssize_t", "bool": "bint", "list": "list", "dict": "dict"}
CLOSURES = (ast.Lambda, ast.GeneratorExp, ast.FunctionDef, ast.Yield, ast.YieldFrom)


class Package:
    """The syntax trees of all modules, and what they take from each other."""

    def __init__(self, root: Path) -> None:
        self.trees, self.compiled, text = {}, {}, ""
        for path in sorted([*root.rglob("*.py"), *root.rglob("*.pxd"), *root.rglob("*.pyx")]):
            source = path.read_text(encoding="utf-8")
            name, text = ".".join(path.with_suffix("").parts), text + source
            if path.suffix == ".py":
                self.trees[name] = ast.parse(source)
                if source.startswith(MARK):
                    self.compiled[name] = path
        self.bases = set(re.findall(r"class \w+\((\w+)\)", text))
        self.imports = {
            module: {
                alias.name: resolve_name("." * node.level + node.module, module.rpartition(".")[0])
                for node in ast.walk(tree)
                if isinstance(node, ast.ImportFrom) and node.module
                for alias in node.names
            }
            for module, tree in self.trees.items()
        }
        self.exported = {pair for names in self.imports.values() for pair in names.items()}

    def definition(self, module: str, name: str) -> tuple[str, ast.AST | None]:
        """Return where a name is defined, and its class, function or value."""
        module = self.imports[module].get(name, module)
        for node in self.trees[module].body if module in self.trees else ():
            if getattr(node, "name", None) == name:
                return module, node
            if isinstance(node, ast.Assign):
                for target, value in _pairs(node.targets[0], node.value):
                    if getattr(target, "id", None) == name:
                        return module, value
        return module, None

    def is_c_class(self, module: str, name: str) -> bool:
        module, node = self.definition(module, name)
        plain = isinstance(node, ast.ClassDef) and not node.decorator_list
        return (plain and module in self.compiled) and all(
            self.is_c_class(module, ast.unparse(base)) for base in node.bases
        )

    def number_type(self, module: str, node: ast.AST | None) -> str:
        """Return the C type of a constant expression, or an empty string."""
        if isinstance(node, ast.Constant):
            return C_TYPES.get(type(node.value).__name__, "")
        if isinstance(node, ast.UnaryOp):
            return self.number_type(module, node.operand)
        if isinstance(node, ast.BinOp):
            kinds = {self.number_type(module, node.left), self.number_type(module, node.right)}
            return "" if "" in kinds else "double" if isinstance(node.op, ast.Div) else max(kinds)
        if isinstance(node, ast.Call):
            return {"range": "Py_ssize_t", "float": "double"}.get(ast.unparse(node.func), "")
        if isinstance(node, ast.Name):
            module, value = self.definition(module, node.id)
            real = module == "math" and node.id in ("inf", "nan", "pi")
            return "double" if real else self.number_type(module, value)
        return ""


def _pairs(target: ast.AST, value: ast.AST) -> Iterator[tuple[ast.AST, ast.AST]]:
    if not isinstance(target, ast.Tuple):
        yield target, value
    elif isinstance(value, ast.Tuple):
        for each, part in zip(target.elts, value.elts, strict=False):
            yield from _pairs(each, part)
    else:
        ranged = isinstance(value, ast.Call) and ast.unparse(value.func) == "range"
        for each in target.elts:
            yield from _pairs(each, value if ranged else ast.Tuple([]))


class Declarations:
    """The .pxd file of one module."""

    def __init__(self, package: Package, module: str) -> None:
        self.package, self.module = package, module
        nodes = list(ast.walk(package.trees[module]))
        called = {node.func for node in nodes if isinstance(node, ast.Call)}
        # A function that is passed on must stay a Python object.
        self.passed = {
            getattr(node, "attr", getattr(node, "id", "")) for node in nodes if node not in called
        }

    def text(self) -> str:
        package, module, body = self.package, self.module, self.package.trees[self.module].body
        lines, names = ["cimport cython"], list(package.imports[module])
        for name, source in package.imports[module].items():
            node = package.definition(module, name)[1]
            function = source in package.compiled and _is_c_function(node)
            if function or package.is_c_class(module, name):
                lines.append(f"from {source} cimport {name}")
        for node in body:
            if isinstance(node, ast.Assign):
                names += [each.id for each in ast.walk(node.targets[0]) if hasattr(each, "id")]
        for name in names:
            kind = package.number_type(module, ast.Name(name))
            if kind and (name, module) not in package.exported:
                lines.append(f"cdef {kind} {name}")
        for node in body:
            if isinstance(node, ast.ClassDef) and package.is_c_class(module, node.name):
                # In a Python file, Cython lets no final class override a method.
                lines += [] if node.bases or node.name in package.bases else ["@cython.final"]
                bases = f"({ast.unparse(node.bases[0])})" if node.bases else ""
                members = [f"    {line}" for line in self.members(node)]
                lines += [f"cdef class {node.name}{bases}:", *(members or ["    pass"])]
            elif _is_c_function(node):
                lines += self.function(node, {})
        return "\n".join(lines) + "\n"

    def c_type(self, annotation: ast.AST | None) -> str:
        text = ast.unparse(annotation) if annotation else ""
        name = text.removesuffix(" | None")
        if self.package.is_c_class(self.module, name):
            return name
        container = re.fullmatch(r"(list|dict)\[[^|]*\]", name)
        return container[1] if container else C_TYPES.get(text, "object")

    def attributes(self, module: str, node: ast.ClassDef) -> dict[str, ast.AST | None]:
        """Return the annotation of each attribute, without the inherited ones."""
        found = {each.target.id: each.annotation for each in node.body if _declares(each)}
        for method in node.body:
            given = {arg.arg: arg.annotation for arg in _arguments(method)}
            for each in sorted(ast.walk(method), key=lambda each: getattr(each, "lineno", 0)):
                if isinstance(each, ast.AnnAssign) and (name := _own(each.target)):
                    found[name] = each.annotation
                for targets in each.targets if isinstance(each, ast.Assign) else ():
                    for target, value in _pairs(targets, each.value):
                        if name := _own(target):
                            found.setdefault(name, self.inferred(module, value, given))
        for base in node.bases:
            inherited = self.attributes(*self.package.definition(module, base.id))
            found = {name: kind for name, kind in found.items() if name not in inherited}
        return found

    def inferred(self, module: str, value: ast.AST, given: dict) -> ast.AST | None:
        if isinstance(value, ast.Name) and value.id in given:
            return given[value.id]
        if isinstance(value, ast.Call) and self.package.is_c_class(module, ast.unparse(value.func)):
            return value.func
        names = {kind: name for name, kind in C_TYPES.items()}
        return ast.Name(names.get(self.package.number_type(module, value), "object"))

    def members(self, node: ast.ClassDef) -> Iterator[str]:
        attributes = self.attributes(self.module, node)
        for name, annotation in attributes.items():
            yield f"cdef {'' if name[0] == '_' else 'public '}{self.c_type(annotation)} {name}"
        known = {f"self.{name}": annotation for name, annotation in attributes.items()}
        for method in filter(_is_c_function, node.body):
            yield from self.function(method, known)

    def function(self, node: ast.FunctionDef, known: dict) -> Iterator[str]:
        arguments, local = _arguments(node), {}
        known = known | {arg.arg: arg.annotation for arg in arguments}
        for each in ast.walk(node):
            if _declares(each, valued=True):
                local[each.target.id] = self.c_type(each.annotation)
            elif isinstance(each, ast.Assign) and ".__new__(" in ast.unparse(each.value)[:30]:
                local[ast.unparse(each.targets[0])] = self.c_type(each.value.args[0])
            elif isinstance(each, ast.For) and isinstance(each.target, ast.Name):
                items = known.get(ast.unparse(each.iter))
                if isinstance(items, ast.Subscript) and self.c_type(items) == "list":
                    local[each.target.id] = self.c_type(items.slice)
        for name, kind in local.items():
            yield f"@cython.locals({name}={kind})"
        required = len(arguments) - len(node.args.defaults)
        listed = [
            f"{self.c_type(arg.annotation)} {arg.arg}{'' if place < required else '=*'}"
            for place, arg in enumerate(arguments)
        ]
        signature = f"{node.name}({', '.join(listed).replace('object self', 'self')})"
        kind = "cdef" if node.name[0] == "_" and node.name not in self.passed else "cpdef"
        result = self.c_type(node.returns)
        raising = " except? -1" if result in ("double", "Py_ssize_t", "bint") else ""
        yield f"{kind} {result} {signature}{raising}"


def _arguments(node: ast.AST) -> list[ast.arg]:
    return node.args.args if isinstance(node, ast.FunctionDef) else []


def _declares(node: ast.AST, valued: bool = False) -> bool:
    named = isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name)
    return named and (valued or node.value is None)


def _own(target: ast.AST) -> str:
    mine = isinstance(target, ast.Attribute) and ast.unparse(target.value) == "self"
    return target.attr if mine else ""


def _is_c_function(node: ast.AST | None) -> bool:
    """Tell whether Cython can give a function a C signature."""
    if not isinstance(node, ast.FunctionDef) or node.decorator_list or node.name[:2] == "__":
        return False
    closed = any(isinstance(each, CLOSURES) for each in ast.walk(node) if each is not node)
    return not (closed or node.args.vararg or node.args.kwarg or node.args.kwonlyargs)
