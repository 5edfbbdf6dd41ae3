"""Celery workers that find nights and analyse them."""
