"""What the cloud does with the orders and questions of the other roles."""
