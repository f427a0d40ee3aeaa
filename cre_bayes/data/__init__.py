"""Tables in, a validated and encoded `Study` out."""
