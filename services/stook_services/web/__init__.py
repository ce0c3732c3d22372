"""The web page, and the JSON API behind it: a second port of the gateway."""
