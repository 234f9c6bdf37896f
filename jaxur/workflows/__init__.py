"""What users do, and the results that they get. The public names are exported by `jaxur` itself."""
