"""From the arrays that the kernel writes to the messages and objects that users read."""
