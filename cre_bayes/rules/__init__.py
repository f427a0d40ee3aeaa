"""The `Rule` type, and how rules are proposed, pruned, filtered and selected."""
