"""Tables of copy numbers, wide or long, in bins or in segments."""
