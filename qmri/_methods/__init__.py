"""The reconstruction methods. They are given the data and the sequence, and never a truth."""
