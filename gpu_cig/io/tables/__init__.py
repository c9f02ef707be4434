"""Working out what a table holds: its layout, its labels, and which rows and columns are data."""
