"""Guesses at where locals live, which places correspond, and what holds. None is trusted."""
