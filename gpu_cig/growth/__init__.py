"""From the table of best sets to neighbourhoods of any size. docs/method.md gives the reasoning."""
