"""What cells hold: numbers, dates, levels or nothing."""
