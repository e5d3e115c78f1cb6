"""The two Faust apps, and the processes that run them."""
