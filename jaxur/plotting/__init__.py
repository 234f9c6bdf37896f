"""Tidy tables in, sheets out, which matplotlib or a report then draws. Use a result's `plot()`."""
