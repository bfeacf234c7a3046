"""What crosses the kernel's boundary: input, requests for f, and results."""
