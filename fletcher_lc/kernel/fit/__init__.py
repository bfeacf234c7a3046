"""Least squares: turns residuals into the f, g and Hessian that the iteration asks for."""
