"""LDLᵀ of a sparse quasi-definite matrix, which exists in any order (Vanderbei, 1995)."""
