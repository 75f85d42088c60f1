"""What the bridge does with messages and questions from the other roles."""
