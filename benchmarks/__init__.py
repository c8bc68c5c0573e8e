"""Speed, memory and accuracy, with all sides measured in one run."""
