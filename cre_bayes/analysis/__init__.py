"""The plan of an analysis, the paper's Algorithm 1, and the record of what it found."""
