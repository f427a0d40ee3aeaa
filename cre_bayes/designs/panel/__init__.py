"""A panel: effects on the treated, by differences in differences."""
