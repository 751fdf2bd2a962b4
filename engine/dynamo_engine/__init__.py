"""The validator: proves that x86 machine code refines C source, or shows that it does not."""
