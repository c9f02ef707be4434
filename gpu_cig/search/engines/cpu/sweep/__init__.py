"""The sweep, which tests every pair of members against the bound. It serves where the lists are not short."""
