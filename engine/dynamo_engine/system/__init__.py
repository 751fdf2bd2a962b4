"""Processes and files that survive hangs, crashes and kills."""
