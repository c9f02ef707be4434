"""Writing files whole, the archive format, and configs."""
