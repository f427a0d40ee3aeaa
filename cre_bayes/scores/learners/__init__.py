"""The public learners, each of which estimates every row's effect (the CATE)."""
