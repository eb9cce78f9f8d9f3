"""Linear expressions over named dimensions, as immutable nodes.

The operators are a closed set: add, scale, sum, grouped sum, take, cyclic shift, select and mask. `Apply`
adds a few functions that only data may pass through, so a backend never has to render it.
"""

from .expressions import (
    Add,
    Apply,
    Condition,
    Constant,
    Dimension,
    Expression,
    Label,
    Mask,
    Operand,
    Parameter,
    Position,
    Relation,
    Scale,
    Select,
    Sense,
    Shift,
    Sum,
    SumBy,
    Take,
    Unary,
    as_data,
    as_expression,
)
from .functions import Maximised, given, maximise, maximum, minimum, position
from .variables import Variable

__all__ = [
    "Add",
    "Apply",
    "Condition",
    "Constant",
    "Dimension",
    "Expression",
    "Label",
    "Mask",
    "Maximised",
    "Operand",
    "Parameter",
    "Position",
    "Relation",
    "Scale",
    "Select",
    "Sense",
    "Shift",
    "Sum",
    "SumBy",
    "Take",
    "Unary",
    "Variable",
    "as_data",
    "as_expression",
    "given",
    "maximise",
    "maximum",
    "minimum",
    "position",
]
