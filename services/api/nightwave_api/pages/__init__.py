"""The pages. Each calls the functions behind the REST routes, and its forms call those routes."""
