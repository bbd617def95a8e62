"""The figures of docs/performance.md. Run nothing else while they are measured."""
