"""Estimators that are not simkit's: a Python function, a program, or answers left in folders."""
