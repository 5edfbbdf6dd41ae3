"""Tables and queries, divided into `signal`, `nights` and `clinic`."""
