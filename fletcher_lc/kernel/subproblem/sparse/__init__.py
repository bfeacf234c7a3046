"""Phase 1 and the QP of the sparse form, each as one convex programme."""
