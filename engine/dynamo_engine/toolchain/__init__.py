"""Runs the compiler under test and the Clang front end."""
