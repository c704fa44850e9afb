"""All guessing of roles: which columns are keys, factors, responses and states."""
