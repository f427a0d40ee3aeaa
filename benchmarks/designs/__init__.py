"""Studies with a known truth, and real ones. The tests use some of them too."""
