"""Finding one large tree by changing a fitted one, a move at a time."""
