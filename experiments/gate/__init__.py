"""Fixed problems that judge any change to the networks. Never tune to one of them."""
