"""Turns the kernel into machine code, checks that, stores it and calls it."""
