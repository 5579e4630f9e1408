"""Plain data that every stage shares: verdicts, events, statuses, settings."""
