"""The method itself, compiled once. Internal: no name in here is public.

The kernel works on one flat buffer (see `state`). It never allocates, prints, raises or calls
the objective: `entry.run` returns a request whenever it needs a value.
"""
