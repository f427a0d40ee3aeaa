"""Reading tables from files; writing tables; and saving results."""
