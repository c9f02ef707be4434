"""The sieve that tries only coupled pairs and heavy members, in the three stages of `engines/sieve/`."""
