"""A small algebra, the models written in it once, and what follows from them without a solver."""

from .algebra import Dimension, Expression, Parameter, Variable, given, maximise, maximum, minimum, position
from .checking import Check, check
from .latex import to_latex, to_markdown
from .model import Constraint, Model
from .problem import Array, DataError, Problem, Values
from .worst_case import WorstCase

__all__ = [
    "Array",
    "Check",
    "Constraint",
    "DataError",
    "Dimension",
    "Expression",
    "Model",
    "Parameter",
    "Problem",
    "Values",
    "Variable",
    "WorstCase",
    "check",
    "given",
    "maximise",
    "maximum",
    "minimum",
    "position",
    "to_latex",
    "to_markdown",
]
