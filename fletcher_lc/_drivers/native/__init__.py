"""What the drivers need in both modes: each function here has a twin that emits machine code."""
