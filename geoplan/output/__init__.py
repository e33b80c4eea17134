"""What a run puts out: the terminal's lines, and files put in place whole or not at all."""
