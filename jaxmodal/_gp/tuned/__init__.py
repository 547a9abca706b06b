"""The paper's functions again, arranged for batches on a CPU. See docs/performance.md."""
