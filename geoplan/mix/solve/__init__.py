"""The solves of one run, and what they prove."""
