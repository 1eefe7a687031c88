"""The interactive page. The browser asks for a view, and shows all of one reply or none of it."""
