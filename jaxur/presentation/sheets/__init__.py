"""A plot as data, and what a page makes of it: a picture, a table and words. None of this needs matplotlib."""
