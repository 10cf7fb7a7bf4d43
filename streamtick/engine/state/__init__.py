"""The arrays that hold the state of every instrument, and the simplest compiled steps on them."""
