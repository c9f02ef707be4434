"""The sieve of `bound.py` in torch, for any device: angles, then the two lists, then the survivors' scores."""
