"""What all readers share: archives, text encodings, limits and the wording of messages."""
