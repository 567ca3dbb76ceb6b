"""What a night tells people and programs."""
