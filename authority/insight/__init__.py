"""What the console and the administrators' API tell an operator. Nothing here changes anything."""
