"""What devices sent: blocks, their dates, their tiles and their live epochs."""
