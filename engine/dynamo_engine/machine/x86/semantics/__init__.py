"""The meaning of instructions, one family a module. The registry imports every module here."""
