"""What all plots share: colours, axes, ticks, and labels that stay text."""
