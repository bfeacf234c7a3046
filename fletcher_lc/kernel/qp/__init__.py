"""The QP: the working set, its factors, pivoting and the LP safeguard."""
