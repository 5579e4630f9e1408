"""Every event, stored before any sink sees it."""
