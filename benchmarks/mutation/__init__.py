"""Mutate proved machine code, find out on the CPU which mutants are wrong, and check those."""
