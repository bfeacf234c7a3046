"""Phase 1, the QP and the LP safeguard."""
