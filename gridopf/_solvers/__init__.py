"""Numerical methods. They know arrays and no labels."""

from gridopf._solvers.compiler import prepare_compiler
from gridopf._util.memory import keep_freed_memory

prepare_compiler()
keep_freed_memory()
