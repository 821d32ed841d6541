"""The steps that only a file of concentration curves needs."""
