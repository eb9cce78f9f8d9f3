"""Turn a model and its data into a checked solution."""

from .conflicts import Conflict, explain
from .interface import PHASES, Answer, BackendError, DeclinedError, Options, Stopwatch, Termination
from .native import export, read_back, render
from .registry import BACKENDS, DEFAULT, Backend, find_backend
from .running.executors import Executor, Serial, open_executor
from .running.joining import Progress
from .running.small import solve_small
from .running.solving import Solution, solve

__all__ = [
    "BACKENDS",
    "DEFAULT",
    "PHASES",
    "Answer",
    "Backend",
    "BackendError",
    "Conflict",
    "DeclinedError",
    "Executor",
    "Options",
    "Progress",
    "Serial",
    "Solution",
    "Stopwatch",
    "Termination",
    "explain",
    "export",
    "find_backend",
    "open_executor",
    "read_back",
    "render",
    "solve",
    "solve_small",
]
