"""What any part may use: errors, numbers as text, threads, compiling, and the look of plots."""
