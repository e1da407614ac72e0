"""The commands that need PyTorch. They import it only when they run."""
