"""The bed window of CBT-I."""
