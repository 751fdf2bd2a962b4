"""Run single instructions on this processor and through the lifter, and compare."""
