"""What changed, and between whom: tests on the courses that a graph stores. They need no data and no torch."""
