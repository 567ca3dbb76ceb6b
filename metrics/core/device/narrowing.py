"""Rewrites a device function's source so that it computes and indexes in 32 bits.

Numba widens every integer to 64 bits, of which a GPU needs two registers and several instructions, and a bare float
constant brings in float64. The rewritten source calls `narrow`, `quotient` and `element`, which `jit` supplies.
"""

import ast
from dataclasses import dataclass


def _call(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


@dataclass
class Rewriter(ast.NodeTransformer):
    variables: tuple[str, ...]

    def varies(self, node: ast.AST) -> bool:
        return any(isinstance(part, ast.Name) and part.id in self.variables for part in ast.walk(node))


class RoundProducts(Rewriter):
    """Products of constants alone are left, since the CPU folds them in float64."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        varies = self.varies(node)
        self.generic_visit(node)
        return _call("rounded_product", node.left, node.right) if varies and isinstance(node.op, ast.Mult) else node


class Narrow(Rewriter):
    """Only uint64 stays wide. An index may not be negative, nor may either side of a division of integers."""

    def _narrowed(self, node: ast.expr) -> ast.expr:
        return _call("narrow", self.visit(node) if self.varies(node) else node)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.body = [self.visit(statement) for statement in node.body]
        return node

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        return _call("narrow", node) if isinstance(node.value, float) else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        if not self.varies(node):
            return _call("narrow", node)
        node.left, node.right = self._narrowed(node.left), self._narrowed(node.right)
        return _call("quotient", node.left, node.right) if isinstance(node.op, ast.FloorDiv) else _call("narrow", node)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        if isinstance(node.target, ast.Name):
            return ast.Assign(
                [node.target], self.visit(ast.BinOp(ast.Name(node.target.id, ast.Load()), node.op, node.value))
            )
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if (name := ast.unparse(node.func)) in ("range", "min", "max"):
            node.args = list(map(self._narrowed, node.args))
        elif name != "cuda.shared.array":
            self.generic_visit(node)
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        if isinstance(node.slice, ast.Constant):  # As of a tuple.
            return node
        indices = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        place = _call("element", node.value, ast.Tuple(list(map(self._narrowed, indices)), ast.Load()))
        return ast.Subscript(place, ast.Constant(0), node.ctx)
