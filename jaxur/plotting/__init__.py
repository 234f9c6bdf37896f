"""Tidy tables in, matplotlib figures out. Use a result's `plot()`."""
