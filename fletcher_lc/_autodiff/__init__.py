"""Exact derivatives of a jitted function, by rewriting its LLVM code so that it records a tape.

Each number that depends on x has an *entry* on the tape, and each entry has a *link* to each entry
that it was computed from, with the partial derivative. A sweep back over the links gives the
gradient. In registers such a number is a value and an entry's index. In memory it is a *box*: a NaN
whose payload is that index. So copies, containers and calls need no rules, and only arithmetic,
comparisons and outside functions do. Whatever has no rule is refused.

`recorder` joins this to Numba. `program` and `rewriting` make the new code, from the rules in
`calculus` and `routines`. `tape`, `sweeps` and `settling` are linked into it.
"""
