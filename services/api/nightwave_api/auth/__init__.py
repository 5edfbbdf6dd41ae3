"""Passwords, logins and their tokens."""
