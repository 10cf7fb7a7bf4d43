"""Each module here describes the websocket and REST protocol of one exchange."""
