"""The keys of a tri-generation study."""
