"""From the bytes of a file to rows of text or a JSON tree. Nothing here knows of error rates."""
