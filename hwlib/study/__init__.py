"""The study: the paper's experiments, their tables and plots, and what the notebooks call."""
