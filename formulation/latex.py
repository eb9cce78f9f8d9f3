"""Typeset a model, as a LaTeX document or as Markdown with mathematics."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

from .algebra import (
    Add,
    Apply,
    Condition,
    Constant,
    Dimension,
    Expression,
    Label,
    Mask,
    Parameter,
    Position,
    Scale,
    Select,
    Shift,
    Sum,
    SumBy,
    Take,
    Variable,
    as_expression,
)
from .model import Model

_SENSES = {"<=": r"\le", ">=": r"\ge", "==": "=", "<": "<", ">": ">", "!=": r"\ne"}
_TEXT_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "<": r"\textless{}", ">": r"\textgreater{}"}
)


def to_latex(model: Model) -> str:
    """A document that compiles on its own."""
    lines = [r"\documentclass{article}", r"\usepackage{amsmath,amssymb}", r"\usepackage[margin=2cm]{geometry}"]
    lines += [r"\begin{document}", rf"\section*{{The {model.name.translate(_TEXT_ESCAPES)} model}}"]
    for description, formula in _statements(model):
        lines += [rf"\noindent {description.translate(_TEXT_ESCAPES)}", rf"\[ {formula} \]"]
    lines.append(r"\begin{description}")
    lines += [rf"\item[{{${symbol}$}}] {text.translate(_TEXT_ESCAPES)}" for symbol, _, text in _symbols([model])]
    return "\n".join([*lines, r"\end{description}", r"\end{document}", ""])


def to_markdown(models: Collection[Model]) -> str:
    """One table of symbols, then a section for each model."""
    lines = ["## Symbols", "", "| Symbol | Name | Meaning |", "|---|---|---|"]
    lines += [f"| $`{symbol}`$ | `{name}` | {text} |" for symbol, name, text in _symbols(models)]
    for model in models:
        lines += ["", f"## The {model.name} model"]
        for description, formula in _statements(model):
            lines += ["", description, "", "```math", formula, "```"]
    return "\n".join([*lines, ""])


def _symbols(models: Iterable[Model]) -> list[tuple[str, str, str]]:
    rows: dict[str, tuple[str, str, str]] = {}
    for model in models:
        leaves: tuple[Parameter | Variable, ...] = (*model.parameters, *model.variables)
        rows |= {leaf.name: (_formula(leaf, {}), leaf.name, leaf.description) for leaf in leaves}
    return list(rows.values())


def _statements(model: Model) -> list[tuple[str, str]]:
    statements = [("Maximise" if model.maximises else "Minimise", _formula(model.goal, {}))]
    for row in model.constraints:
        relation = row.relation
        formula = f"{_formula(relation.left, {})} {_SENSES[relation.sense]} {_formula(relation.right, {})}"
        statements.append((row.description, formula + _for_all(model, row.dims, row.where)))
    domains = r" \\ ".join(_domain(model, variable) for variable in model.variables)
    return [*statements, ("The variables range over", rf"\begin{{gathered}} {domains} \end{{gathered}}")]


def _domain(model: Model, variable: Variable) -> str:
    text = _formula(variable, {})
    if variable.lower is not None:
        text = rf"{_formula(as_expression(variable.lower), {})} \le {text}"
    if variable.upper is not None:
        text = rf"{text} \le {_formula(as_expression(variable.upper), {})}"
    if variable.integer:
        text += r", \text{ integer}"
    return text + _for_all(model, variable.dims, variable.where)


def _for_all(model: Model, dims: Collection[Dimension], where: Condition | None) -> str:
    indices = ", ".join(dim.symbol for dim in model.dims if dim in dims)
    text = rf" \quad \forall {indices}" if indices else ""
    return text if where is None else rf"{text} : {_condition(as_expression(where), {})}"


def _condition(node: Expression, indices: Mapping[Dimension, str]) -> str:
    match node:
        case Apply("!=", (Mask(second, first), Constant(0))):
            return rf"\left({_condition(first, indices)} \text{{ and }} {_condition(second, indices)}\right)"
        case Apply(sense, (left, right)) if sense in _SENSES:
            return f"{_formula(left, indices)} {_SENSES[sense]} {_formula(right, indices)}"
    is_test = isinstance(node, Apply) and node.function == "given"
    return _formula(node, indices) + ("" if is_test else r" \ne 0")


def _formula(node: Expression, indices: Mapping[Dimension, str]) -> str:
    """`indices` holds the subscripts that shifts and selections have put in place of the plain ones."""
    match node:
        case Constant(value):
            digits, _, exponent = f"{value:g}".replace("inf", r"\infty").partition("e")
            return rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits
        case Position(along):
            return rf"\operatorname{{pos}}({indices.get(along, along.symbol)})"
        case Parameter(symbol=symbol, over=over) | Variable(symbol=symbol, over=over):
            subscript = ",".join(indices.get(dim, dim.symbol) for dim in over)
            return f"{symbol}_{{{subscript}}}" if over else symbol
        case Add(terms):
            return " + ".join(_formula(term, indices) for term in terms).replace("+ -", "- ")
        case Scale(_, operand) if node.negates:
            return "-" + _factor(operand, indices)
        case Scale(factor, operand):
            return rf"{_factor(factor, indices)} \, {_factor(operand, indices)}"
        case Sum(operand, over):
            free = {dim: index for dim, index in indices.items() if dim not in over}
            return rf"\sum_{{{','.join(dim.symbol for dim in over)}}} {_factor(operand, free)}"
        case SumBy(operand, index, into):
            free = {dim: each for dim, each in indices.items() if dim != node.along}
            members = f"{node.along.symbol} : {_formula(index, free)} = {indices.get(into, into.symbol)}"
            return rf"\sum_{{{members}}} {_factor(operand, free)}"
        case Take(operand, index, along):
            return _factor(operand, {**indices, along: _formula(index, indices)})
        case Shift(operand, along, by):
            return _factor(operand, {**indices, along: f"{indices.get(along, along.symbol)}{-by:+d}"})
        case Select(operand, along, Label(label)):
            return _factor(operand, {**indices, along: rf"\text{{{str(label).translate(_TEXT_ESCAPES)}}}"})
        case Select(operand, along, int(position)):
            from_end = f"N_{along.symbol}" + (f"{position + 1}" if position < -1 else "")
            return _factor(operand, {**indices, along: from_end if position < 0 else str(position + 1)})
        case Mask(operand, where):
            return rf"\left[{_condition(where, indices)}\right] {_factor(operand, indices)}"
        case Apply("given", (parameter,)):
            return rf"{_formula(parameter, indices)} \text{{ given}}"
        case Apply("inverse", (divisor,)):
            return rf"\tfrac{{1}}{{{_formula(divisor, indices)}}}"
        case Apply(sense) if sense in _SENSES:
            return rf"\left[{_condition(node, indices)}\right]"
        case Apply(function, arguments):
            return rf"\{function}\left({', '.join(_formula(each, indices) for each in arguments)}\right)"
    raise TypeError(f"Unknown node {type(node).__name__}.")


def _factor(node: Expression, indices: Mapping[Dimension, str]) -> str:
    text = _formula(node, indices)
    return rf"\left({text}\right)" if isinstance(node, Add) or text.startswith("-") else text
