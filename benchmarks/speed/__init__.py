"""How long does it take? Run nothing else meanwhile."""
