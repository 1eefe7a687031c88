"""What needs the job of a saved dataset, of whatever kind: verifying, converting and resuming."""
