"""A survey: reading, editing and checking its traces, and their bins, heights and first arrivals."""
