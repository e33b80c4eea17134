"""The equations: how a design runs, and what it is worth. Nothing here touches a file."""
