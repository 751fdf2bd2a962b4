"""The x86-64 and i386 instruction sets, and their System V calling conventions."""
