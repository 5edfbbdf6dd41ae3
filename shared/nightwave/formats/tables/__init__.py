"""CSV, TSV, text and xlsx tables: their layout, numbers and times, and signals kept in them."""
