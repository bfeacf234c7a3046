"""The factors of the sparse form: one LDLᵀ of the whole KKT matrix."""
