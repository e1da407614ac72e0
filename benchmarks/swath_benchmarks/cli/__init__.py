"""The bench and demo commands. They import the heavy packages only when they run."""
