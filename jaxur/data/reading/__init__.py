"""From a file as people save it to a `Panel` or a `Triangle`. Both readers share every step but the last."""
