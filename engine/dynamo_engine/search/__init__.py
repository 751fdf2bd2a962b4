"""Guesses: where locals live, which places correspond, and what holds there. Nothing here is trusted."""
