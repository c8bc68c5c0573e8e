"""What is known of the velocities before they are scanned: the sea floor, and the user's own."""
