"""The rows, phase 1, and the interior point."""
