"""A whole site in one zip file: its tables, its secret key and its models."""
