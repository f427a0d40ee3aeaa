"""The saved file. Every older format ends here: what is loaded has today's form."""
