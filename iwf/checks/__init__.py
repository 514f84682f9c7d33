"""What can be told from a valid configuration alone: warnings, explanations, and the carrier's sheet."""
