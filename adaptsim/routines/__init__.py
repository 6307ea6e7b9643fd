"""Functions of (t, x, u, params) that kernels call by address: the project's own, and users'."""

from adaptsim.routines.routine import Routine, tabulate
from adaptsim.routines.users import Parameters, UserFunction

__all__ = ["Parameters", "Routine", "UserFunction", "tabulate"]
