"""From a result of the library to an `Analysis`: one module a kind of result."""
