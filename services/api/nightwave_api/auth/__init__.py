"""Signing in: passwords, second factors, logins and their tokens."""
