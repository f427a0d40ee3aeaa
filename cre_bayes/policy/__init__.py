"""Whom to treat: the exact search for a policy, its held-out gain, and targeting curves."""
