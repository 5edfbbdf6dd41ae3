"""Readers and writers of recordings and scorings."""
