"""SciPy's conventions: `minimize`, its constraints, options and results."""
