"""The `triton` engine: the passes of the `prefix` engine, each fused into one CUDA kernel."""
