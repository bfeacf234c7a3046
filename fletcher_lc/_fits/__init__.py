"""Least squares, and the uncertainty of fitted parameters. The kernel does the minimising."""
