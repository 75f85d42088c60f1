"""What the authority does with the messages of the other roles."""
