"""A small algebra, the models written in it once, and what follows from them without a solver."""

from .algebra import Dimension, Expression, Parameter, Variable, given, maximum, minimum
from .checking import Check, check
from .latex import to_latex, to_markdown
from .model import Constraint, Model
from .problem import Array, Problem, Values

__all__ = [
    "Array",
    "Check",
    "Constraint",
    "Dimension",
    "Expression",
    "Model",
    "Parameter",
    "Problem",
    "Values",
    "Variable",
    "check",
    "given",
    "maximum",
    "minimum",
    "to_latex",
    "to_markdown",
]
