"""Runs the validator on built files: in child processes, under limits, with stored results."""
