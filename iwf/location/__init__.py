"""Who may learn where a user is: the listeners while it talks, and those who ask."""
