"""Reading a lab's error rates and counts."""
