"""Reads the structure of UFL forms. Whatever is not recognised counts as having none."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl
from ufl import classes as c
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal

_LINEAR = (c.Indexed, c.IndexSum, c.ComponentTensor, c.Conj, c.Real, c.Variable, c.Grad, c.Restricted)


def _power(base: Any, exponent: Any) -> Any:
    """NumPy has no quick way for small whole powers, such as SIMP's cube."""
    if np.ndim(exponent) or exponent not in range(3, 17):
        return np.power(base, exponent)
    square = _power(base, exponent // 2) ** 2
    return square * base if exponent % 2 else square


_NUMERIC: dict[type, Callable[..., Any]] = {
    c.Sum: operator.add,
    c.Product: operator.mul,
    c.Division: np.divide,
    c.Power: _power,
    c.Exp: np.exp,
    c.Ln: np.log,
    c.Sqrt: np.sqrt,
    c.Tanh: np.tanh,
    c.Cosh: np.cosh,
    c.Sinh: np.sinh,
    c.Cos: np.cos,
    c.Sin: np.sin,
}


def degree_in(form: ufl.Form, unknowns: Sequence[Any]) -> float:
    """The form's degree as a polynomial in some terminals; infinite if it may not be one."""

    @functools.cache
    def degree(node: Any) -> float:
        if node._ufl_is_terminal_:
            return float(any(node is unknown for unknown in unknowns))
        below = [degree(operand) for operand in node.ufl_operands]
        if max(below) == 0 or isinstance(node, (c.Sum, c.ListTensor, *_LINEAR)):
            return max(below)
        if isinstance(node, c.Product):
            return sum(below)
        if isinstance(node, c.Division) and below[1] == 0:
            return below[0]
        if isinstance(node, c.Power) and node.ufl_operands[1] == 2:
            return 2 * below[0]
        return math.inf

    return max((degree(integral.integrand()) for integral in expand_derivatives(form).integrals()), default=0)


def is_affine(form: ufl.Form, unknowns: Sequence[Any]) -> bool:
    """Whether the form is linear in some terminals, but for a part without them."""
    return degree_in(form, unknowns) <= 1


def derivative(form: ufl.Form, variable: Any, direction: Any = None) -> ufl.Form:
    """The Gateaux derivative, worked out, so that it is empty if it vanishes."""
    if form.empty() or variable not in form.coefficients():
        return ufl.Form([])
    result = expand_derivatives(ufl.derivative(form, variable, direction))
    return result if isinstance(result, ufl.Form) else ufl.Form([])


def shape_derivative(functional: ufl.Form, motion: Any, zero: Any) -> ufl.Form:
    """The derivative of a functional as its mesh follows ``motion``, with the nodal values carried along.

    In a cell that is the energy–momentum tensor (Eshelby 1975) times the motion's gradient, which is three
    times quicker than UFL's own derivative (Ham, Mitchell, Paganini and Wechsung 2019). The latter serves
    wherever more than gradients and volumes depend on the shape. ``zero`` is a constant matrix of zeros.
    """
    change, identity = ufl.variable(zero), ufl.Identity(len(motion))

    def moved(node: Any) -> Any:
        if isinstance(node, c.Grad):
            return ufl.dot(node, identity - change)
        return node * (1 + ufl.tr(change)) if isinstance(node, c.JacobianDeterminant) else None

    def is_plain(node: Any) -> bool:
        if isinstance(node, c.Grad):
            return isinstance(node.ufl_operands[0], c.Coefficient)
        return not isinstance(node, c.GeometricQuantity | c.CellAvg) or isinstance(
            node, c.JacobianDeterminant
        )

    result = ufl.Form([])
    for integral in expand_derivatives(functional).integrals():
        part = ufl.Form([integral])
        if integral.integral_type() != "cell" or not all(
            map(is_plain, unique_pre_traversal(integral.integrand()))
        ):
            result += ufl.derivative(part, ufl.SpatialCoordinate(integral.ufl_domain()), motion)
            continue
        integrand = _substitute(part, moved).integrals()[0].integrand() * (1 + ufl.tr(change))
        tensor = ufl.inner(ufl.diff(integrand, change), ufl.grad(motion))
        result += at_rest(ufl.Form([integral.reconstruct(integrand=tensor)]), zero)
    return result


def at_rest(form: ufl.Form, u: Any, level: Any = None) -> ufl.Form:
    """A polynomial form at ``u = 0``, or any form where ``u`` is the constant ``level``.

    The gradients of ``u`` are removed symbolically, so that a large level leaves no rounding error.
    """

    def rest(node: Any) -> Any:
        inner, graded = node, False
        while isinstance(inner, c.Grad | c.Restricted):
            inner, graded = inner.ufl_operands[0], graded or isinstance(inner, c.Grad)
        if inner is not u:
            return None
        return c.Zero(node.ufl_shape) if graded or level is None else level

    return _substitute(form, rest)


def split_by(form: ufl.Form, symbols: Sequence[Any]) -> dict[Any, ufl.Form]:
    """Split a form that is affine in ``symbols``: the form that each multiplies, and under None the rest.

    The split is symbolic, since a difference of numbers would lose the small parts.
    """
    parts = {None: functools.reduce(at_rest, symbols, form)}
    for symbol in symbols:
        slopes = [i.reconstruct(integrand=slope(i.integrand(), symbol)) for i in form.integrals()]
        parts[symbol] = ufl.Form([i for i in slopes if not isinstance(i.integrand(), c.Zero)])
    return {symbol: part for symbol, part in parts.items() if not part.empty()}


def pull_out_density(form: ufl.Form, rho: Any, symbol: Callable[[], Any]) -> tuple[ufl.Form, dict[Any, Any]]:
    """Put a symbol in the place of each largest scalar that ``evaluate`` can work out from the density.

    Returns:
        The new form, and what each symbol stands for.
    """
    symbols: dict[Any, Any] = {}

    @functools.cache
    def is_numeric(node: Any) -> bool:
        if node._ufl_is_terminal_:
            return node is rho or (isinstance(node, c.RealValue | c.Constant) and node.ufl_shape == ())
        return type(node) in _NUMERIC and all(map(is_numeric, node.ufl_operands))

    def name(node: Any) -> Any:
        if is_numeric(node) and any(terminal is rho for terminal in traverse_unique_terminals(node)):
            if node not in symbols:
                symbols[node] = symbol()
            return symbols[node]
        # A derivative of a symbol, which is one number for the whole mesh, cannot be formed.
        return node if isinstance(node, c.Grad) else None

    replaced = _substitute(form, name)
    return replaced, {letter: meaning for meaning, letter in symbols.items()}


def slope(factor: Any, rho: Any) -> Any:
    """The derivative of a scalar with respect to the density, or to a symbol."""
    variable = ufl.variable(rho)
    return expand_derivatives(ufl.diff(ufl.replace(factor, {rho: variable}), variable))


def is_by_cell(node: Any) -> bool:
    """Whether a scalar is plain arithmetic on numbers, constants and DG0 functions, as ``by_cell`` needs."""
    if not node._ufl_is_terminal_:
        return type(node) in _NUMERIC and all(map(is_by_cell, node.ufl_operands))
    is_cellwise = isinstance(node, c.Coefficient) and node.ufl_element().embedded_superdegree == 0
    return node.ufl_shape == () and (is_cellwise or isinstance(node, c.RealValue | c.Zero | c.Constant))


def by_cell(node: Any, cells: np.ndarray | slice) -> Any:
    """The values in some cells of a scalar that ``is_by_cell``, or of its ``slope``."""
    return _evaluated(node, lambda function: function.x.array[cells])


def evaluate(node: Any, density: np.ndarray) -> Any:
    """The values at some densities of a scalar that ``pull_out_density`` found, or of its ``slope``."""
    return _evaluated(node, lambda _: density)


def _evaluated(node: Any, values_of: Callable[[Any], np.ndarray]) -> Any:
    if isinstance(node, c.Coefficient):
        return values_of(node)
    if isinstance(node, c.Constant):
        return float(node.value)
    if isinstance(node, c.Variable):
        return _evaluated(node.ufl_operands[0], values_of)
    if node._ufl_is_terminal_:
        return float(node)
    with np.errstate(all="ignore"):
        return _NUMERIC[type(node)](*(_evaluated(operand, values_of) for operand in node.ufl_operands))


def _substitute(form: ufl.Form, rule: Callable[[Any], Any]) -> ufl.Form:
    """Rewrite from the top down; ``rule`` gives a node's replacement, or None to look inside it."""

    @functools.cache
    def visit(node: Any) -> Any:
        replacement = rule(node)
        if replacement is not None:
            return replacement
        operands = [visit(operand) for operand in node.ufl_operands]
        if all(new is old for new, old in zip(operands, node.ufl_operands)):
            return node
        if isinstance(node, c.Variable) or (
            isinstance(node, c.Restricted) and isinstance(operands[0], c.Zero)
        ):
            return operands[0]
        return node._ufl_expr_reconstruct_(*operands)

    integrals = [i.reconstruct(integrand=visit(i.integrand())) for i in expand_derivatives(form).integrals()]
    return ufl.Form([i for i in integrals if not isinstance(i.integrand(), c.Zero)])
