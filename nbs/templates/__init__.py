"""Notebooks that ship with the package and run under papermill."""
