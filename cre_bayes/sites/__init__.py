"""The effects of a study's sites: their model, their check, their table and their plot."""
