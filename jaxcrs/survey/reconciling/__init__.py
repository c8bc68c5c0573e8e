"""Where files differ, or their headers leave something open, and the survey as a whole settles it."""
