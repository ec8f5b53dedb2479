"""The benchmark. Its method is described in docs/performance.md."""
