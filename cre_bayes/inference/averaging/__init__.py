"""The posterior over rules: an average over which few of them the effect follows."""
