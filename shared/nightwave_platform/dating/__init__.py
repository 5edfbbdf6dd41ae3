"""When a device's signal was really recorded, which decides whose it is.

These rules are pure. docs/clocks.md states them for users; `store.admission` applies them.
"""
